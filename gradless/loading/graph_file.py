"""Graph files: edge lists, CSV, GraphML and DOT."""

import contextlib
import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from gradless.loading.document import read_text
from gradless_schemas.errors import InputError
from gradless_schemas.limits import MAX_DOT_BYTES, MAX_EDGES
from gradless_schemas.suggest import unknown

Edge = tuple[str, str]

_SENDER_WORDS = {"from", "source", "src", "sender", "origin", "tail"}
_RECEIVER_WORDS = {"to", "target", "dst", "dest", "destination", "receiver", "head"}
_SEPARATORS = ("->", "\t", ";", ",", "|", " ")
_LEADING_LINES = 50  # a header, or the first edge, stands within these


def read_edges(path: Path, agents: Collection[str]) -> list[Edge]:
    text, suffix = read_text(path), path.suffix.lower()
    if all(unicodedata.is_normalized("NFC", name) for name in agents):
        text = unicodedata.normalize("NFC", text)  # some programs write an accent apart from its letter
    try:
        if suffix in (".graphml", ".xml") or text.lstrip().startswith("<"):
            edges = _read_graphml(text, agents)
        elif suffix in (".dot", ".gv") or re.match(r"\s*(strict\s+)?(di)?graph\b[^\n,;]*\{", text):
            edges = _read_dot(text)
        else:
            edges = _read_table(text, agents)
        if len(edges) > MAX_EDGES:
            raise InputError(f"it has more than the limit of {MAX_EDGES:,} edges")
        if stranger := next((name for edge in edges for name in edge if name not in agents), None):
            raise InputError(unknown("agent", stranger, agents))
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    return edges


def _cells(line: str, separator: str) -> list[str]:
    if separator == "->":
        return [cell.strip(' \t;"') for cell in line.split("->")]
    line = line.replace("\t", " ").strip() if separator == " " else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def _read_table(text: str, agents: Collection[str]) -> list[Edge]:
    """Rows before the header, or with none before the first edge, are titles. Further columns are ignored."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(" \t,;\u00a0")]
    lines = [(number, line) for number, line in lines if not line.lstrip().startswith("#")]
    leading = [line for _, line in lines[:_LEADING_LINES]]
    separator = max(_SEPARATORS, key=lambda s: sum(cell in agents for line in leading for cell in _cells(line, s)))
    folded = {name.casefold() for name in agents}
    headed: tuple[int, int] | None = None
    columns: tuple[int, int] | None = None
    edges: list[Edge] = []
    for number, line in lines:
        cells = _cells(line, separator)
        known = [index for index, cell in enumerate(cells) if cell in agents]
        if not edges and len(known) < 2 and (not known or not any(cells[1:])):
            named = _named_columns(cells)
            is_misspelt = sum(cell.casefold() in folded for cell in cells) > 1 or (headed and _fills(cells, headed))
            if named or not is_misspelt:
                columns = headed = named or headed
                continue
        if columns is None:
            if len(known) > 2 and separator != " ":
                raise InputError(f"line {number}: {len(known)} columns name agents. Head two of them `from` and `to`")
            columns = (known[0], known[1]) if len(known) == 2 else (0, 1)
        if not _fills(cells, columns):
            raise InputError(f"line {number}: give a sender and a receiver, as in: north,south")
        # A third number is a weight, even where agents are numbered.
        if not headed and len(known) > 2 and (separator == "->" or not cells[known[2]].isdigit()):
            raise InputError(f"line {number}: it names more than two agents. Write one edge on each line")
        for column in columns:
            if cells[column] not in agents:
                raise InputError(f"line {number}: {unknown('agent', cells[column], agents)}")
        edges.append((cells[columns[0]], cells[columns[1]]))
    if not edges and len(agents) > 1:
        raise InputError(f"no line names two agents of the run file. Write each edge as: {','.join(list(agents)[:2])}")
    return edges


def _fills(cells: list[str], columns: tuple[int, int]) -> bool:
    return len(cells) > max(columns) and all(cells[column] for column in columns)


def _named_columns(cells: list[str]) -> tuple[int, int] | None:
    words = [set(re.split(r"[\W_]+", cell.lower())) for cell in cells]
    senders, receivers = ([i for i, w in enumerate(words) if w & role] for role in (_SENDER_WORDS, _RECEIVER_WORDS))
    return (senders[0], receivers[0]) if senders and receivers and senders[0] != receivers[0] else None


def _read_graphml(text: str, agents: Collection[str]) -> list[Edge]:
    import networkx

    if "<!ENTITY" in text:
        raise InputError("XML entities are not accepted. Export the graph again without them")
    try:
        with warnings.catch_warnings(action="ignore"):
            # The declaration may name an encoding that the text no longer has.
            graph = networkx.parse_graphml(re.sub(r"<\?xml[^>]*\?>", "", text, count=1).strip())
    except Exception as error:  # networkx lets its parser's and its converters' own errors through
        raise InputError(f"not valid GraphML: {error}") from None
    names = {node: node for node in graph}
    for key in ("label", "name"):
        labels = {node: str(data.get(key, node)) for node, data in graph.nodes(data=True)}
        if sum(name in agents for name in labels.values()) > sum(name in agents for name in names.values()):
            names = labels
    return [(names[sender], names[receiver]) for sender, receiver in graph.to_directed().edges()]


def _read_dot(text: str) -> list[Edge]:
    import pydot

    if len(text) > MAX_DOT_BYTES:
        raise InputError(f"a DOT file may have at most {MAX_DOT_BYTES // 1024} KiB. Save a larger graph as CSV")
    complaint = io.StringIO()
    try:
        with contextlib.redirect_stdout(complaint), warnings.catch_warnings(action="ignore"):
            graphs = pydot.graph_from_dot_data(text)
    except RecursionError:
        raise InputError("its subgraphs are nested too deeply") from None
    if not graphs:
        raise InputError(f"not valid DOT: {complaint.getvalue().strip().splitlines()[-1][:200]}")
    if len(graphs) > 1:
        raise InputError(f"it holds {len(graphs)} graphs. Keep one")
    edges = list(_dot_edges(graphs[0].obj_dict))
    return edges if graphs[0].get_type() == "digraph" else edges + [(b, a) for a, b in edges]


def _dot_edges(graph: Any) -> Iterator[Edge]:
    for (tail, head), drawn in graph["edges"].items():
        pairs = [(sender, receiver) for sender in _dot_nodes(tail) for receiver in _dot_nodes(head)]
        for direction in {str(edge["attributes"].get("dir")).strip('"') for edge in drawn}:
            yield from pairs if direction != "back" else ()
            yield from ((b, a) for a, b in pairs if direction in ("back", "both"))
        yield from (edge for end in (tail, head) if not isinstance(end, str) for edge in _dot_edges(end))
    for subgraphs in graph["subgraphs"].values():
        for subgraph in subgraphs:
            yield from _dot_edges(subgraph)


def _dot_nodes(end: Any) -> list[str]:
    """An edge's end is a node, perhaps with a port, or a group such as {b c}."""
    if isinstance(end, str):
        quoted = re.match(r'"((?:[^"\\]|\\.)*)"', end)
        return [quoted[1].replace('\\"', '"') if quoted else end.partition(":")[0]]
    parts = [name for name in end["nodes"] if name not in ("node", "edge", "graph")]
    parts += [name for edge in end["edges"] for name in edge]
    parts += [subgraph for subgraphs in end["subgraphs"].values() for subgraph in subgraphs]
    return [name for part in parts for name in _dot_nodes(part)]
