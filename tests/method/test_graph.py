import networkx
import pytest

from gradless_method.graph import Digraph, reached_from
from gradless_schemas.errors import InputError
from gradless_schemas.runfile import Network


def named(topology, agents, seed=0):
    return Digraph.from_network(tuple(map(str, range(agents))), Network(topology=topology), seed)


@pytest.mark.parametrize("topology", ["ring", "exponential", "complete", "random"])
@pytest.mark.parametrize("agents", [1, 2, 3, 8, 33])
def test_every_topology_is_strongly_connected(topology, agents):
    graph = networkx.DiGraph(named(topology, agents).edges)
    graph.add_nodes_from(range(agents))
    assert len(graph) == agents
    assert networkx.is_strongly_connected(graph)


@pytest.mark.parametrize(
    ("topology", "receivers"),
    [("ring", (8,)), ("exponential", (1, 5, 8, 9)), (None, (1, 5, 8, 9)), ("complete", (0, 1, 2, 3, 4, 5, 6, 8, 9))],
)
def test_whom_an_agent_sends_to(topology, receivers):
    assert named(topology, 10).out_neighbours[7] == receivers


def test_the_random_graph_follows_the_seed():
    assert named("random", 20, 1).edges == named("random", 20, 1).edges != named("random", 20, 2).edges


def test_weights_count_the_agent_once_and_ignore_repeated_edges():
    graph = Digraph(("a", "b", "c"), [(0, 1), (0, 1), (0, 0), (1, 2), (2, 0), (0, 2)])
    assert [graph.row_weight(agent) for agent in range(3)] == [1 / 2, 1 / 2, 1 / 3]
    assert [graph.column_weight(agent) for agent in range(3)] == [1 / 3, 1 / 2, 1 / 2]


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        (["ab", "bc"], r'b, c cannot reach a\. Add an edge such as \["b", "a"\]'),
        (["ab", "ba", "ca"], "a, b cannot reach c"),
        ([], "a cannot reach b, c"),
        (["aB"], 'there is no agent "B". Did you mean "b"?'),
    ],
)
def test_a_graph_that_cannot_work_is_refused(edges, message):
    with pytest.raises(InputError, match=f"network.edges: .*{message}"):
        Digraph.from_network(("a", "b", "c"), Network(edges=[tuple(edge) for edge in edges]), 0)


def test_a_complete_graph_past_the_limit_is_refused():
    with pytest.raises(InputError, match="over 1,000,000 edges"):
        named("complete", 1001)


def test_the_search_tree_is_breadth_first():
    assert list(reached_from(0, [[1, 2], [3], [3, 4], [4], [0]]).items()) == [(0, 0), (1, 0), (2, 0), (3, 1), (4, 2)]
