"""Named recordings: their files, protocols, replay, exports and reports."""
