"""What each method of the clients does, written once as a generator of calls.

A public function whose first parameter is `session` becomes a method of both clients, with its
docstring. Run `make generate` after changing one.
"""
