"""What `compare`, `fit` and `train` give: one report, whose tables and figures are also data and files."""
