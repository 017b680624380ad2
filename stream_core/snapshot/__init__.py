"""A sensor's totals and state as plain data, which outlasts any change of the code."""
