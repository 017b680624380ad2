"""Each person's history: sessions, days and weeks. See `docs/reference/people.md`."""
