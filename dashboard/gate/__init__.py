"""Who is let in over HTTP. `docs/network.md` states the rules."""
