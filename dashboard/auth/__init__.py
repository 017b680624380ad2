"""Authentication and access control for HTTP. `docs/network.md` states the rules."""
