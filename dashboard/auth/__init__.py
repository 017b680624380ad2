"""Authentication and access control for HTTP. `docs/reference/server.md` states the rules."""
