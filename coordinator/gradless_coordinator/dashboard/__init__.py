"""The coordinator's web page, and the parts of it that the report shares."""

from gradless_coordinator.dashboard.server import Dashboard

__all__ = ["Dashboard"]
