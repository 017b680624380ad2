"""The binary files of research loggers."""
