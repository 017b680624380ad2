"""`kinelive train`: from labelled recordings and files to an activity model and its report."""
