"""Movement metrics, each a processor."""
