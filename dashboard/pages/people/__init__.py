"""The roster, and each person's history."""
