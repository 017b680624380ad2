"""The page "Connect a sensor"."""
