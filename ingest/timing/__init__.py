"""Clocks, order and rates of live messages. `docs/quality.md` says what becomes of each fault."""
