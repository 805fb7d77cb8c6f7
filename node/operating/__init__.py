"""What an operator does with a network's folder: create it, run a node from it, back it up."""
