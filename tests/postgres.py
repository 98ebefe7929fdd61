"""One real PostgreSQL for the whole test run, started on first use."""

import atexit
import contextlib
import functools

from clslab.fleet.postgres import find_postgres, running_postgres
from tests.support import program


@functools.cache
def postgres():
    if find_postgres() is None:
        program("initdb")  # skips, or fails in CI
    stack = contextlib.ExitStack()
    atexit.register(stack.close)
    return stack.enter_context(running_postgres())


def postgres_url():
    """Of a new, empty database."""
    return postgres().new_database()
