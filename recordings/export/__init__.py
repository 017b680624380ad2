"""Results as CSV and Parquet tables."""
