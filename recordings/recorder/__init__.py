"""The recorder process, and how others talk to it."""
