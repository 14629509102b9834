"""The default method. docs/methods.md explains it."""

from gradless_method.auto.method import Auto

__all__ = ["Auto"]
