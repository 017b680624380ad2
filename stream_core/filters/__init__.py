"""Recursive filters, without `scipy.signal`: importing that would double the time to start and to recover."""
