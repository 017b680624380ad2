"""Fits models to a lab's own data. It needs the `lab` extra."""
