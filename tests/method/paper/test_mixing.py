import networkx
import numpy as np
import pytest

from gradless_method.graph import Digraph, ring_with_chords, topology_edges
from gradless_method.paper.mixing import fastest_epsilon, mixing_rate, stable_limit


def digraph(edges):
    edges = list(edges)
    return Digraph(tuple(map(str, range(max(map(max, edges)) + 1))), edges)


def second_modulus(graph, epsilon):
    """From the whole spectrum of the matrix as the paper writes it."""
    links, identity = np.eye(len(graph.names)), np.eye(len(graph.names))
    for sender, receiver in graph.edges:
        links[receiver, sender] = 1
    rows, columns = links / links.sum(axis=1, keepdims=True), links / links.sum(axis=0)
    values = np.linalg.eigvals(np.block([[rows, epsilon * identity], [identity - rows, columns - epsilon * identity]]))
    return np.abs(np.delete(values, np.abs(values - 1).argmin())).max()


def ring_with_shortcuts(agents, count):
    return [*topology_edges("ring", agents, 0), *np.random.default_rng(0).integers(agents, size=(count, 2)).tolist()]


def two_clusters(agents):
    half = agents // 2
    edges = list(topology_edges("random", half, 0))
    return [*edges, *((i + half, j + half) for i, j in edges), (0, half), (half, 0)]


@pytest.mark.parametrize(
    ("edges", "best", "gap", "stable"),
    [
        (ring_with_chords(10), 0.14, 0.14, 0.42),
        (list(topology_edges("ring", 10, 0)), 0.014, 0.014, 0.034),
        (list(topology_edges("ring", 50, 0)), 0.00012, 0.00012, 0.00014),
        (list(topology_edges("exponential", 50, 0)), 0.14, 0.14, 0.28),
    ],
)
def test_epsilon_agrees_with_a_grid_search(edges, best, gap, stable):
    rate = mixing_rate(digraph(edges))
    chosen = fastest_epsilon(rate)
    assert chosen == pytest.approx(best, rel=0.05)
    assert 1 - rate(chosen) == pytest.approx(gap, rel=0.05)
    assert stable <= stable_limit(rate) < 1.1 * stable


def assert_is_fastest_and_stable(edges):
    graph = digraph(edges)
    rate = mixing_rate(graph)
    epsilon, limit = fastest_epsilon(rate), stable_limit(rate)
    gap = 1 - second_modulus(graph, epsilon)
    assert gap > 0
    assert 1 - rate(epsilon) == pytest.approx(gap, rel=0.1)
    assert all(1 - second_modulus(graph, epsilon * factor) < 1.05 * gap for factor in (0.7, 1.4))
    assert second_modulus(graph, 0.95 * limit) < 1 < second_modulus(graph, 1.05 * limit)


GRAPHS = {
    "random": lambda n: topology_edges("random", n, 1),
    "complete": lambda n: topology_edges("complete", n, 0),
    "shortcuts": lambda n: ring_with_shortcuts(n, 5),
    "chords": ring_with_chords,
    "clusters": two_clusters,
    "star": lambda n: networkx.star_graph(n - 1).to_directed().edges,
    "path": lambda n: networkx.path_graph(n).to_directed().edges,
}


@pytest.mark.parametrize("name", GRAPHS)
def test_small_graphs(name):
    assert_is_fastest_and_stable(GRAPHS[name](12))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["random", "shortcuts"])
def test_graphs_too_large_for_the_whole_spectrum(name):
    assert_is_fastest_and_stable(GRAPHS[name](100))


@pytest.mark.slow
@pytest.mark.parametrize("name", GRAPHS)
def test_large_graphs(name):
    assert_is_fastest_and_stable(GRAPHS[name](500))
