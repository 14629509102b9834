"""What is made from a run's folder: arrays, CSV and the report."""
