"""A recording's MCAP file: its format, and writing, reading and replaying it."""
