"""The two errors that the command line turns into exit statuses."""


class InputError(ValueError):
    """The user's input cannot be used. The message names the cause and the mend. Exit status 2."""


class RunError(RuntimeError):
    """A run that began cannot go on. Exit status 1."""
