"""Heart rate, its zones, and its variability."""
