"""The choice of ε, from the spectrum of the augmented matrix [[A_r, εI], [I − A_r, A_c − εI]].

It always has the eigenvalue 1. The largest modulus among the others is the mixing rate: the factor by which the
agents' disagreement shrinks in a round. The method is stable while that is below 1.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gradless_method.graph import Digraph
from gradless_schemas.packing import Array

_DENSE_AGENTS = 64  # up to here all eigenvalues are found
_DENSE_PRODUCT_AGENTS = 128
_KRYLOV = 30
_POWERS = (12, 40, 160)  # a higher power of the matrix parts eigenvalues that lie closer together
_CERTAINTY = 0.02  # the error allowed in a modulus, as a share of its distance from 1
_NEAR_ONE = 16

Rate = Callable[[float], float]


def mixing_rate(graph: Digraph) -> Rate:
    """The rate as a function of ε, by the cheapest means that the graph allows."""
    agents = len(graph.names)
    hops = set(graph.out_neighbours[0])
    if all({(j - i) % agents for j in heard_by} == hops for i, heard_by in enumerate(graph.out_neighbours)):
        return _circulant_rate(agents, hops)
    return _dense_rate(graph) if agents <= _DENSE_AGENTS else _sparse_rate(graph)


def _fastest(rate: Rate) -> tuple[float, float]:
    """That ε, and a larger one that is unstable. The rate falls and then rises: halve ε, and then narrow down."""
    epsilon, here, unstable = 2.0, math.inf, 2.0
    while (below := rate(epsilon / 2)) < here or here >= 1:
        epsilon, here = epsilon / 2, below
        unstable = epsilon if here >= 1 else unstable
        if epsilon < 1e-15:
            return 0.0, 0.0
    stride = 2.0
    for _ in range(5):
        stride = math.sqrt(stride)
        here, epsilon = min((here, epsilon), *((rate(tried), tried) for tried in (epsilon * stride, epsilon / stride)))
    return epsilon, unstable


def fastest_epsilon(rate: Rate) -> float:
    """Rounded, so that the last bits of an eigenvalue routine do not reach the run. 0 if none is stable."""
    return float(f"{_fastest(rate)[0]:.3g}")


def stable_limit(rate: Rate) -> float:
    """The method is stable for every smaller ε."""
    stable, unstable = _fastest(rate)
    for _ in range(10 if stable else 0):
        middle = math.sqrt(stable * unstable)
        stable, unstable = (middle, unstable) if rate(middle) < 1 else (stable, middle)
    return stable


def _links(graph: Digraph) -> tuple[Any, Any, Array, Array]:
    agents = range(len(graph.names))
    senders, receivers = np.array([*graph.edges, *((i, i) for i in agents)]).T
    rows, columns = np.array([(graph.row_weight(i), graph.column_weight(i)) for i in agents]).T
    return receivers, senders, rows[receivers], columns[senders]


def weight_matrices(graph: Digraph) -> tuple[Array, Array]:
    """A_r and A_c."""
    receivers, senders, rows, columns = _links(graph)
    matrices = np.zeros((2, len(graph.names), len(graph.names)))
    matrices[:, receivers, senders] = rows, columns
    return matrices[0], matrices[1]


def _circulant_rate(agents: int, hops: set[int]) -> Rate:
    """Each Fourier mode, with eigenvalue a of A_r = A_c, has the eigenvalues a − ε/2 ± √(ε²/4 + ε(1 − a))."""
    first_row = np.zeros(agents)
    first_row[[0, *hops]] = 1 / (len(hops) + 1)
    modes = np.fft.fft(first_row)[1:]

    def rate(epsilon: float) -> float:
        root = np.sqrt(epsilon**2 / 4 + epsilon * (1 - modes))
        return float(np.abs([1 - epsilon, *(modes - epsilon / 2 + root), *(modes - epsilon / 2 - root)]).max())

    return rate


def _dense_rate(graph: Digraph) -> Rate:
    agents, augmented = len(graph.names), _augmented(graph)

    def rate(epsilon: float) -> float:
        matrix = augmented(epsilon)
        matrix[:agents] -= 1 / agents  # moves the eigenvalue 1 to 0
        return float(np.abs(np.linalg.eigvals(matrix)).max())

    return rate


def _augmented(graph: Digraph) -> Callable[[float], Any]:
    """The matrix for each ε: dense for a small graph, since SciPy takes longer to import than all the rest."""
    agents = len(graph.names)
    if agents <= _DENSE_PRODUCT_AGENTS:
        (rows, columns), identity, assemble = weight_matrices(graph), np.eye(agents), np.block
    else:
        from scipy import sparse

        receivers, senders, *weights = _links(graph)
        rows, columns = (sparse.csr_array((values, (receivers, senders))) for values in weights)
        identity, assemble = sparse.eye_array(agents), partial(sparse.block_array, format="csr")
    zero = 0 * identity
    fixed, slope = assemble([[rows, zero], [identity - rows, columns]]), assemble([[zero, identity], [zero, -identity]])
    return lambda epsilon: fixed + epsilon * slope


def _sparse_rate(graph: Digraph) -> Rate:
    agents, augmented = len(graph.names), _augmented(graph)
    start = np.random.default_rng(0).standard_normal(2 * agents)

    def rate(epsilon: float) -> float:
        matrix = augmented(epsilon)
        for power in _POWERS:
            modulus, residual, vector = _dominant(matrix, power, start)
            # Fewer digits do for a modulus far from 1. So they do for an eigenvalue far from 1, which crosses the unit
            # circle quickly as ε grows.
            gap, distance = abs(1 - modulus), np.linalg.norm(matrix @ vector - vector) / np.linalg.norm(vector)
            if residual < _CERTAINTY * max(gap, 10 * gap * min(gap, 1), power * distance**2 / 10):
                return float(modulus ** (1 / power))
        # Many eigenvalues crowd around 1. The graph is then long and thin, so its factorisation stays sparse.
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import eigs

        shift = 1 + min(epsilon, agents**-2)
        near_one = eigs(csc_array(matrix), k=_NEAR_ONE, sigma=shift, v0=start, return_eigenvectors=False)
        return float(np.abs(np.delete(near_one, np.abs(near_one - 1).argmin())).max())

    return rate


def _dominant(matrix: Any, power: int, start: Array) -> tuple[float, float, Any]:
    """Arnoldi's estimate of the largest modulus in matrix^power apart from 1, with its residual and vector.

    ARPACK would insist on one eigenvalue, which is slow where many have nearly the same modulus.
    """
    agents = len(start) // 2
    if isinstance(matrix, np.ndarray):
        matrix, power = np.linalg.matrix_power(matrix, power), 1
    basis, hessenberg = np.zeros((_KRYLOV + 1, len(start))), np.zeros((_KRYLOV + 1, _KRYLOV))
    basis[0] = start / np.linalg.norm(start)
    for size in range(1, _KRYLOV + 1):
        vector = basis[size - 1]
        for _ in range(power):
            vector = matrix @ vector
        vector[:agents] -= vector.sum() / agents  # moves the eigenvalue 1 to 0
        length, known, column = math.sqrt(vector @ vector), basis[:size], hessenberg[:size, size - 1]
        for _ in range(2):
            shares = known @ vector
            vector -= shares @ known
            column += shares
        hessenberg[size, size - 1] = rest = math.sqrt(vector @ vector)
        if rest <= 1e-10 * length:
            break
        basis[size] = vector / rest
    values, vectors = np.linalg.eig(hessenberg[:size, :size])
    top = np.abs(values).argmax()
    return float(abs(values[top])), float(rest * abs(vectors[-1, top])), vectors[:, top] @ basis[:size]
