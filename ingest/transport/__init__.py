"""Moves messages from sensors into the log: the broker, the bridge, the router, and access to them."""
