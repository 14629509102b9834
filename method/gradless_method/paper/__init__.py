"""Pang and Hu's method, `dppgd`, and the two baselines of their paper."""
