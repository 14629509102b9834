"""Python's cycle collector, which would spend a tenth of a start on objects that last for good."""

import gc

_USUAL = gc.get_threshold()


def defer_collection() -> None:
    gc.set_threshold(1_000_000)


def end_start_up() -> None:
    """What exists now is not visited again, not even at exit."""
    gc.freeze()
    gc.set_threshold(*_USUAL)
