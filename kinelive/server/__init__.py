"""The processes of a running server, one for each role, and the supervisor that restarts them."""
