"""The agent daemon, its journal, its safety limits and its sensors."""
