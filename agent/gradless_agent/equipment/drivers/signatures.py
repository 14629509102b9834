"""What a Python file's text shows of a function, without running it. Where it cannot be sure, it says nothing."""

import ast
import inspect
import warnings
from collections.abc import Collection, Iterator
from functools import lru_cache
from inspect import Parameter
from pathlib import Path

# With any of these, a module may have names that its text does not show.
_DYNAMIC = {"*", "__getattr__", "globals", "locals", "vars", "exec", "eval", "setattr", "modules", "__dict__"}
_Definition = ast.FunctionDef | ast.AsyncFunctionDef


def call_fault(signature: inspect.Signature, name: str, keywords: Collection[str]) -> str | None:
    """Why the function cannot be called with x and these keywords."""
    try:
        # A misspelt keyword comes first: it is the cause of the argument that is then missing.
        signature.bind_partial(None, **dict.fromkeys(keywords))
        signature.bind(None, **dict.fromkeys(keywords))
    except TypeError as error:
        call = ", ".join(["x", *(f"{keyword}=..." for keyword in keywords)])
        return f"cannot call {name}({call}): {error}"
    return None


def absence(source: str, name: str, functions: Collection[str]) -> str:
    return f"{source} has no `{name}`; its functions are: {', '.join(functions) or 'none'}"


def evident_fault(path: Path, source: str, name: str, keywords: Collection[str]) -> str | None:
    try:
        return _fault_in(path.read_bytes(), source, name, tuple(keywords))
    except OSError:
        return None


@lru_cache(maxsize=16)  # many agents may name one function
def _fault_in(text: bytes, source: str, name: str, keywords: tuple[str, ...]) -> str | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            module = ast.parse(text)
            compile(module, source, "exec")  # finds what the parser lets pass, such as an argument named twice
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None  # the agent's machine may have a newer Python
    bound = [bound for node in ast.walk(module) for bound in _bindings(node)]
    used = {getattr(node, "id", None) or getattr(node, "attr", None) for node in ast.walk(module)}
    if _DYNAMIC & {*bound, *used}:
        return None
    functions = {node.name: node for node in module.body if isinstance(node, _Definition)}
    head = name.partition(".")[0]
    if head not in bound:
        return absence(source, head, functions)
    if name in functions and bound.count(name) == 1 and not functions[name].decorator_list:
        return call_fault(_signature(functions[name].args), name, keywords)
    return None


def _bindings(node: ast.AST) -> Iterator[str]:
    """The names that it may give the module. A function's own variables are left to `Global`."""
    if isinstance(node, ast.Global):
        yield from node.names
    elif isinstance(node, ast.Module):
        pending: list[ast.AST] = list(node.body)
        while pending:
            child = pending.pop()
            if isinstance(child, ast.alias):
                yield (child.asname or child.name).partition(".")[0]
            elif isinstance(child, ast.Name) and not isinstance(child.ctx, ast.Load):
                yield child.id
            elif isinstance(name := getattr(child, "name", None) or getattr(child, "rest", None), str):
                yield name
            if not isinstance(child, _Definition | ast.ClassDef):
                pending += ast.iter_child_nodes(child)


def _signature(arguments: ast.arguments) -> inspect.Signature:
    positional = [(argument, Parameter.POSITIONAL_ONLY) for argument in arguments.posonlyargs]
    either = [(argument, Parameter.POSITIONAL_OR_KEYWORD) for argument in arguments.args]
    required = len(positional) + len(either) - len(arguments.defaults)
    parameters = [
        Parameter(argument.arg, kind, default=Parameter.empty if index < required else None)
        for index, (argument, kind) in enumerate([*positional, *either])
    ]
    if arguments.vararg:
        parameters.append(Parameter(arguments.vararg.arg, Parameter.VAR_POSITIONAL))
    for argument, default in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True):
        parameters.append(Parameter(argument.arg, Parameter.KEYWORD_ONLY, default=default or Parameter.empty))
    if arguments.kwarg:
        parameters.append(Parameter(arguments.kwarg.arg, Parameter.VAR_KEYWORD))
    return inspect.Signature(parameters)
