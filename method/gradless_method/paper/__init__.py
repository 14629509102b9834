"""Pang and Hu's method, `dppgd`, and the two baselines of their paper.

    dppgd.py     the two-point pseudo-gradient, its β schedules, and which theorems they satisfy
    surplus.py   the update of x and of the surplus y, which `dppgd` and `d-dps` share
    mixing.py    the choice of ε, from the spectrum of the augmented matrix
    descent.py   the step sizes α, the running average x̂, and the round that all three methods have in common
    oracle.py    the random directions ξ, and the pairs of probes along them
    d_dps.py, rgf_push.py   the baselines

Two files add what the paper has no need of: guard.py notices divergence and readings that mean nothing, and
stacked.py runs all agents at once in one process.
"""
