"""What an operator does with a network's folder: found it, run a node from it, back it up."""
