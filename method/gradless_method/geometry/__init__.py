"""Feasible sets, projection onto them, and the quadratic program behind it."""
