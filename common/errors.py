"""Failures that are reported in one line, without a traceback."""


class UnderlayError(Exception):
    """Something went wrong that the message explains."""

    exit_code = 1


class InputError(UnderlayError, ValueError):
    """A file, setting or option is wrong. The message names the place, the cause and the cure."""

    exit_code = 2


class RunError(UnderlayError):
    """A run ended with no result: no pair joined, all were lost, or the BS never answered."""
