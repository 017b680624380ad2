"""The Group view."""
