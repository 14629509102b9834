"""One MPI rank of DISROPT's subgradient method, on the graph and the costs of speed.py. Rank 0 prints rounds/s.

mpirun -n 10 python benchmarks/speed_peer.py plain|tuned ROUNDS
"""

import sys
import time

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import SubgradientMethod
from disropt.functions import QuadraticForm, Variable
from disropt.problems import Problem
from mpi4py import MPI

HOPS = (1, 3)
WORLD = MPI.COMM_WORLD
CENTER = np.full((2, 1), WORLD.rank / WORLD.size)


class Tuned(SubgradientMethod):
    """A hand-written gradient and projection, in place of DISROPT's function and constraint objects."""

    def _update_local_solution(self, x, stepsize=0.1, projection=False, **_):
        self.x = np.clip(x - stepsize * 2 * (x - CENTER), -5, 5)


def main(style: str, rounds: int) -> None:
    rank, size = WORLD.rank, WORLD.size
    senders = [(rank - hop) % size for hop in HOPS]
    weights = [1 / (len(HOPS) + 1) if other in (rank, *senders) else 0.0 for other in range(size)]
    agent = Agent(in_neighbors=senders, out_neighbors=[(rank + hop) % size for hop in HOPS], in_weights=weights)
    agent.set_problem(Problem(QuadraticForm(Variable(2) - CENTER, np.eye(2))))
    method = (Tuned if style == "tuned" else SubgradientMethod)(agent, initial_condition=np.zeros((2, 1)))

    def run(iterations: int) -> float:
        began = time.perf_counter()
        method.run(iterations=iterations, stepsize=lambda k: 0.1 / (k + 1) ** 0.5)
        WORLD.Barrier()
        return iterations / (time.perf_counter() - began)

    run(rounds // 10)
    rate = run(rounds - rounds // 10)
    if abs(method.get_result() - (size - 1) / 2 / size).max() > 0.1:
        sys.exit(f"DISROPT missed the optimum: {method.get_result()}")
    if rank == 0:
        print(rate)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
