"""Each method of the clients, written once as a generator of calls."""
