"""The agent's side of the protocol. It knows nothing of equipment."""
