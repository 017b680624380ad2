"""What a page shows of a sensor: its trace, its history and its wearer's totals."""
