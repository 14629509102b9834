"""Models for the run file, the wire and stored records."""
