"""Section V of the paper, over many seeds."""
