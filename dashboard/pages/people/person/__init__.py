"""One person's history."""
