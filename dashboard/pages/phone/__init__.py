"""The page that makes a phone a sensor, with no app."""
