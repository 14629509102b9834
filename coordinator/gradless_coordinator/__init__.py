"""The barrier, the run record and the dashboard."""
