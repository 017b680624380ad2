"""Readers for tables of samples. Workbooks and Parquet are turned into text, so one reader serves all."""
