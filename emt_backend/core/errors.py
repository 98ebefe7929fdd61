"""Requests that are well-formed, but cannot be carried out."""

from collections.abc import Sequence

from clscore.errors import InputError

_MOST_NAMED = 5


class RuleViolation(InputError):
    """An order that is well-formed but cannot be carried out. Pages translate `template`."""

    def __init__(self, template: str, **values: str) -> None:
        super().__init__(template % values)
        self.template = template
        self.values = values


class Forbidden(RuleViolation):
    """The caller's role does not allow the order."""


def name_some(names: Sequence[str]) -> str:
    rest = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" (+{rest})" if rest > 0 else "")
