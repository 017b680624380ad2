"""What a recording can be exported as. This module is light to import."""

TABLES = ("raw", "epochs", "steps", "stages")
FORMATS = ("csv", "parquet")
