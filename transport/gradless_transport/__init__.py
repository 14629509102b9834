"""ZeroMQ sockets, resending and keys."""
