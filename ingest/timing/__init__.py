"""Clocks, order and rates of live messages. `docs/reference/sensors.md` says what becomes of each fault."""
