"""From the arguments of `minimize` to a run file's content, which is then checked like any other."""

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from typing import Any

import numpy as np

from gradless.api.reply_format import COST, Limits
from gradless.loading.validation import validate_run
from gradless.results.history import History
from gradless_schemas.errors import InputError
from gradless_schemas.runfile import RunFile

DEFAULT_MEASUREMENTS = 1000


class Arguments:
    """What `minimize` and `Optimizer` share. A plant's agents are not known until it has been read."""

    def __init__(
        self,
        bounds: Any,
        *,
        graph: Any,
        measurements: int | None,
        rounds: int | None,
        method: str,
        options: Mapping[str, Any] | None,
        seed: int,
        goal: str,
        constraints: Any,
        limits: Any,
        prior: Any,
        **columns: Any,
    ) -> None:
        if not isinstance(options or {}, Mapping):
            raise InputError("options must be a dict")
        variables = describe_variables(bounds, **columns)
        self._graph = list(graph) if isinstance(graph, Iterator) else graph
        self._document = {
            "seed": plain(seed),
            "measurements": DEFAULT_MEASUREMENTS if measurements is None and rounds is None else plain(measurements),
            "rounds": plain(rounds),
            "goal": goal,
            "variables": variables,
            "constraints": describe_constraints(constraints or (), list(variables)),
            "method": {**plain(options or {}), "name": method},
        }
        self.limits = describe_limits(limits)
        if not (prior is None or isinstance(prior, History)):
            raise InputError("prior must be a History: an earlier result's `.history`, or what `read_history` gives")
        if prior and len(prior.variables) != len(variables):
            raise InputError(f"prior has {len(prior.variables)} variables, and this problem has {len(variables)}")
        self.prior: History | None = prior

    def run_file(self, agents: int | None) -> RunFile:
        """With None, one agent stands in for a plant's, and edges are left out."""
        graph = self._graph if agents or isinstance(self._graph, str) else None
        names = [str(agent) for agent in range(agents or 1)]
        network = describe_network(graph, len(names))
        return validate_run({**self._document, "network": network, "agents": {name: {} for name in names}})


def plain(value: Any) -> Any:
    """NumPy's arrays and scalars as the lists and numbers that TOML would give."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def _as_list(name: str, value: Any, form: str) -> list[Any]:
    if isinstance(value, str | Mapping) or not isinstance(plain(value), Iterable):
        raise InputError(f"{name} must be {form}")
    return [plain(item) for item in value]


def describe_variables(bounds: Any, **columns: Any) -> dict[str, dict[str, Any]]:
    """`columns` holds x0 and the variables' other keys: each is None, one value for all, or one per variable."""
    count = len(plain(columns["x0"])) if isinstance(plain(columns["x0"]), Sized) else 1
    if hasattr(bounds, "lb"):  # scipy.optimize.Bounds, where one pair serves for all
        bounds = list(zip(bounds.lb, bounds.ub, strict=True)) * (count if len(bounds.lb) == 1 else 1)
    if bounds is None:
        if columns["x0"] is None:
            raise InputError("give `bounds`, or `x0` for a problem with none")
        bounds = [(None, None)] * count
    form = "one (lower, upper) pair for each variable, such as [(0, 10), (500, 3000)]"
    pairs = _as_list("bounds", bounds, form)
    if not pairs or not all(isinstance(pair, list) and len(pair) == 2 for pair in pairs):
        raise InputError(f"bounds must be {form}")
    variables = [
        {"lower": None if lower == -math.inf else lower, "upper": None if upper == math.inf else upper}
        for lower, upper in pairs
    ]
    for name, given in columns.items():
        shared = given is None or isinstance(plain(given), str if name == "spacing" else numbers.Real)
        values = [plain(given)] * len(pairs) if shared else _as_list(name, given, "one value for each variable")
        if len(values) != len(pairs):
            raise InputError(f"{name} has {len(values)} values, but there are {len(pairs)} variables")
        for variable, value in zip(variables, values, strict=True):
            if value is not None:
                variable["start" if name == "x0" else name] = value
    return {f"x[{index}]": variable for index, variable in enumerate(variables)}


def describe_constraints(constraints: Any, variables: Sequence[str]) -> list[Any]:
    """Where the run file has names, Python has positions."""
    tables = _as_list("constraints", [constraints] if isinstance(constraints, Mapping) else constraints, "dicts")
    for table in (table for table in tables if isinstance(table, dict)):
        for key in ("coefficients", "center"):
            if isinstance(given := table.get(key), dict):
                table[key] = {f"x[{index}]": value for index, value in given.items()}
            elif isinstance(given, list):
                if len(given) != len(variables):
                    raise InputError(f"constraints: {key} has {len(given)} values for {len(variables)} variables")
                table[key] = dict(zip(variables, given, strict=True))
        if isinstance(table.get("variables"), list):
            table["variables"] = [f"x[{index}]" for index in table["variables"]]
    return tables


def describe_limits(limits: Any) -> Limits:
    form = 'a dict of (lower, upper) pairs, such as {"temperature": (None, 80)}'
    if not isinstance(limits or {}, Mapping):
        raise InputError(f"limits must be {form}")
    checked = {}
    for name, pair in plain(limits or {}).items():
        if pair is None:
            continue
        if not (isinstance(name, str) and isinstance(pair, list) and len(pair) == 2):
            raise InputError(f"limits holds {name!r}: {pair!r}, but must be {form}")
        if name == COST:
            raise InputError('limits: "cost" is no output. To limit it, give it under another name as well')
        lower, upper = -math.inf if pair[0] is None else pair[0], math.inf if pair[1] is None else pair[1]
        if not (type(lower) in (int, float) and type(upper) in (int, float) and lower < upper):
            raise InputError(f'limits: "{name}" has {tuple(pair)}. Give numbers or None, the lower below the upper')
        checked[name] = (None if lower == -math.inf else float(lower), None if upper == math.inf else float(upper))
    return checked


def describe_network(graph: Any, agents: int) -> dict[str, Any]:
    if graph is None or isinstance(graph, str):
        return {"topology": graph}
    if hasattr(graph, "to_directed"):  # networkx
        nodes = list(graph)
        if len(nodes) != agents:
            raise InputError(f"graph has {len(nodes)} nodes, but there are {agents} costs")
        order = range(agents) if set(nodes) == set(range(agents)) else nodes
        number = {node: index for index, node in enumerate(order)}
        graph = [(number[sender], number[receiver]) for sender, receiver in graph.to_directed().edges()]
    form = f"a list of (sender, receiver) pairs with agents from 0 to {agents - 1}, a networkx graph or a topology"
    edges = _as_list("graph", graph, form)
    for edge in edges:
        if not (isinstance(edge, list) and len(edge) == 2 and all(type(a) is int and 0 <= a < agents for a in edge)):
            raise InputError(f"graph holds {edge!r}, but must be {form}")
    return {"edges": [(str(sender), str(receiver)) for sender, receiver in edges]}
