"""Minimise a sum of costs that only separate machines can measure."""
