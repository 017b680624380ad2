"""The worker process: it reads the log, runs the pipelines, publishes results and answers queries."""
