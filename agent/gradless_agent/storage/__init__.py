"""The journal and the checkpoint."""
