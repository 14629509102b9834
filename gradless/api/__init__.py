"""The Python interfaces: `minimize`, `Optimizer` and `scipy_method`, all over one `Session`."""

# Release 0.1 defined these two here, and its pickled results name this module.
from gradless.api.minimize import minimize
from gradless.api.result import Result

__all__ = ["Result", "minimize"]
