"""What every page has: its frame, its connection to the tab, templates, units and settings forms."""
