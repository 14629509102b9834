import networkx
import pytest

from gradless.loading import load_run
from gradless.loading.graph_file import read_edges
from gradless_method.graph import Digraph
from gradless_schemas.errors import InputError
from gradless_schemas.limits import MAX_DOT_BYTES
from gradless_schemas.runfile import Network
from support.shared import shared_path

AGENTS = ["north", "süd", "east"]
EDGES = {("north", "süd"), ("süd", "east"), ("east", "north"), ("north", "east")}
CSV = "from,to\nnorth,süd\nsüd,east\neast,north\nnorth,east\n"
BARE = CSV.partition("\n")[2]
DOT = 'digraph {\n north -> "süd" -> east -> north\n north -> east [label="x"]\n}\n'
GRAPHML = "\n".join(networkx.generate_graphml(networkx.DiGraph(sorted(EDGES))))


def read(tmp_path, name, content, agents=AGENTS):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return set(read_edges(tmp_path / name, agents))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(("name", "text"), [("g.csv", CSV), ("g.dot", DOT), ("g.graphml", GRAPHML)], ids=range(3))
def test_encodings_with_windows_line_ends(tmp_path, name, text, encoding):
    assert read(tmp_path, name, text.replace("\n", "\r\n").encode(encoding)) == EDGES


@pytest.mark.parametrize(
    "text",
    [
        BARE,
        *(CSV.replace(",", separator) for separator in (";", "\t", " ", "   ", "|", ", ", " -> ")),
        CSV.replace("\n", "\r"),
        CSV.replace("\n", "\n\n,\n"),
        CSV.replace("\n", ",,\n"),
        CSV.replace(",", ";").replace("\n", ";1,5\n"),
        CSV.replace("north", '"north"'),
        "sep=,\n" + CSV,
        "Links of the plant, 2024\n\n" + CSV,
        "# north,süd is the first\n" + BARE,
        BARE.replace(",", " ").replace("\n", "  # a link\n"),
        "a,b\n" + BARE,
        "from,to,length\n,,m\n" + BARE,
        "Target,Source\n" + "".join(f"{b},{a}\n" for a, b in sorted(EDGES)),
        "id,Sender,cable,Receiver\n" + "".join(f"1,{a},east,{b}\n" for a, b in sorted(EDGES)),
        CSV.replace("ü", "u\u0308"),
        DOT,
        GRAPHML,
    ],
)
def test_tables_as_people_write_them(tmp_path, text):
    assert read(tmp_path, "g.txt", text) == EDGES


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("1 2\n2 3\n3 1\n", ["12", "23", "31"]),
        ("1 2 3\n2 3 1\n3 1 2\n", ["12", "23", "31"]),
        ("1 2 {}\n2 3 {'weight': 1}\n", ["12", "23"]),
        ("from,to,weight\n1,2,3\n", ["12"]),
        ("graph { 1 -- 2 }", ["12", "21"]),
        ("digraph { 1 -> {2 3}; subgraph cluster { 3:p -> 1 } }", ["12", "13", "31"]),
        ("digraph { 1 -> 2 [dir=back]; 2 -> 3 [dir=both] }", ["21", "23", "32"]),
    ],
)
def test_numbered_agents_and_the_forms_of_dot(tmp_path, text, edges):
    assert read(tmp_path, "g", text, ["1", "2", "3"]) == set(map(tuple, edges))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("g.csv", "", "no line names two agents"),
        ("g.csv", CSV + "north,eats\n", 'line 6: there is no agent "eats". Did you mean "east"'),
        ("g.csv", "nroth,east\n" + BARE, 'line 1: there is no agent "nroth"'),
        ("g.csv", "North,East\n" + BARE, 'line 1: there is no agent "North"'),
        ("g.csv", "from,to\nwest,up\n" + BARE, 'line 2: there is no agent "west"'),
        ("g.csv", CSV + "north\n", "line 6: give a sender and a receiver"),
        ("g.csv", "north,süd,east\n", "3 columns name agents"),
        ("g.csv", "north,süd\nsüd,east,north\n", "line 2: it names more than two agents"),
        ("g.txt", "north süd east\n", "more than two agents"),
        ("g.csv", ",north,süd,east\nnorth,0,1,1\n", "line 1"),
        ("g.csv", "x" * 200_000, "field larger"),
        ("g.xlsx", b"PK\3\4\0\0\0\0\x81", "not a text file"),
        ("g.dot", "digraph { north -> ", "not valid DOT"),
        ("g.dot", "", "not valid DOT"),
        ("g.dot", DOT * 2, "2 graphs"),
        ("g.dot", "digraph { north -> west }", 'no agent "west"'),
        ("g.dot", DOT + " " * MAX_DOT_BYTES, "at most 256 KiB"),
        ("g.dot", "digraph " + "{" * 500 + "}" * 500, "nested too deeply"),
        ("g.graphml", GRAPHML[:-30], "not valid GraphML"),
        ("g.graphml", '<!DOCTYPE g [<!ENTITY a "b">]>' + GRAPHML, "entities"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_what_cannot_be_read_is_named(tmp_path, name, content, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(tmp_path, name, content)


def test_the_file_is_found_beside_the_run_file(tmp_path):
    agents = "".join(f'[agents."{name}"]\n' for name in AGENTS)
    (tmp_path / "run.toml").write_text(f'rounds = 1\n[variables.x]\n[network]\nfile = "g.csv"\n{agents}', "utf-8")
    with pytest.raises(InputError, match=r"run\.toml: network\.file: cannot read .*g\.csv"):
        load_run(tmp_path / "run.toml")
    (tmp_path / "g.csv").write_text(CSV, "utf-8")
    assert load_run(tmp_path / "run.toml").problem.graph.edges == ((0, 1), (0, 2), (1, 2), (2, 0))


def flights(path):
    return networkx.parse_edgelist(path.read_text().splitlines()[1:], None, ",", networkx.DiGraph, data=False)


def dot(path):
    graph = networkx.nx_pydot.read_dot(path)
    return networkx.relabel_nodes(graph, lambda name: name.strip('"'))


@pytest.mark.parametrize(
    ("file", "reference", "arcs"),
    [
        ("flights/flights-airport.csv", flights, 5366),
        ("epl/epl-2013-2014.graphml", networkx.read_graphml, 420),
        ("dot/unix.dot", dot, 49),
        ("dot/fsm.dot", dot, 14),
    ],
)
def test_public_graphs_are_read_whole_and_refused_as_not_strongly_connected(file, reference, arcs):
    path = shared_path(f"data/graphs/{file}")
    graph = reference(path)
    edges = read_edges(path, set(graph))
    assert set(edges) == set(graph.edges())
    assert len(set(edges)) == arcs
    with pytest.raises(InputError, match="cannot reach"):
        Digraph.from_network(tuple(graph), Network(edges=edges), 0)
