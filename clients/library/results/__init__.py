"""What the clients return, with numbers in whole tokens instead of the wire's units."""
