"""Tables of samples. Workbooks and Parquet are turned into text, so that all are read alike."""
