"""The last bits of a product depend on the number of threads, which must not change the run."""

import sys
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _controller(_with_scipy: bool) -> Any:
    """SciPy brings a BLAS of its own, which only a controller made after its import can see."""
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    limit: AbstractContextManager[object] = _controller("scipy.linalg" in sys.modules).limit(limits=1)
    return limit
