"""Readers for the binary files of research loggers."""
