"""The measuring path: ramps, safety limits and drivers. It knows nothing of the protocol."""
