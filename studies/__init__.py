"""Analysis across recordings: comparisons, and models fitted to a lab's own data."""
