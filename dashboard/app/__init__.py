"""The web server, and what every page shares."""
