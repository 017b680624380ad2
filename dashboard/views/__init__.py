"""The Coach, Lab and Group views, of live sensors or of a recording."""
