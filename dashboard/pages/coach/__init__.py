"""The Coach view."""
