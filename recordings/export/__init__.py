"""Results as CSV and Parquet tables, and as FIT activities."""
