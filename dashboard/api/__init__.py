"""The HTTP routes for programs: health, sensors, metrics and pushes."""
