"""Errors that a command shows as a plain message instead of a traceback."""


class InputError(Exception):
    """Bad usage, configuration or input: exit status 2. The text says what was found, where, and what to do."""


class CommandFailedError(Exception):
    """The request was sound but could not be carried out: exit status 1."""
