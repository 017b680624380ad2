"""The broker, the log, the bridge, the router, and who may reach them."""
