"""The command line."""

from gradless.cli.app import main

__all__ = ["main"]
