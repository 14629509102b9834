"""Data that lives beside the checkout, and is never copied into it."""

from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def shared_path(relative):
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"../shared/{relative} is absent")
    return path
