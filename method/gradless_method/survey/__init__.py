"""What a run's recorded readings say about the plant, for the dashboard and the report. It never steers a run."""
