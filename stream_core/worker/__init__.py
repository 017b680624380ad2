"""The async shell round the pipeline: it follows the log, publishes results and answers the page."""
