"""Builds the models that Kinelive ships, from public data."""
