"""Failures that users read. Their text names the cause and the place, and comes without a traceback."""


class Failure(Exception):
    """A check or job failed."""

    exit_code = 1


class InputError(Failure):
    """What the user gave us is wrong."""

    exit_code = 2
