"""The Study page: from recordings, a sheet or a folder to the tables of stages, days and people."""
