"""Records sensors from the log, and runs protocols."""
