"""Methods by name. Each is imported only when a run uses it."""

from importlib import import_module

from gradless_method.problem import Problem
from gradless_method.steps import FIRST_EPOCH, Method, Origin, Tuning

METHODS = {
    "auto": "gradless_method.auto:Auto",
    "dppgd": "gradless_method.paper.dppgd:Dppgd",
    "rgf-push": "gradless_method.paper.rgf_push:RgfPush",
    "d-dps": "gradless_method.paper.d_dps:DDps",
}


def method_class(name: str) -> type[Method]:
    module, attribute = METHODS[name].split(":")
    found: type[Method] = getattr(import_module(module), attribute)
    return found


def make_method(problem: Problem, tuning: Tuning | None = None, origin: Origin = FIRST_EPOCH) -> Method:
    """The problem's method, tuned afresh unless a run's stored tuning is given."""
    kind = method_class(problem.settings.name)
    return kind(problem, kind.tune(problem) if tuning is None else tuning, origin)
