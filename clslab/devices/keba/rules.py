"""The commands that a KEBA knows, and the pauses that it needs between them."""

import math
import re
from collections.abc import Callable

GAP_S = 0.1
REPEAT_S = 5.0
SILENCE_AFTER_STOP_S = 2.0

_Check = Callable[[int], bool]


def _within(least: int, most: int, *also: int) -> _Check:
    return lambda number: least <= number <= most or number in also


_FLAG = _within(0, 1)
_CURRENT_OR_ZERO = _within(6000, 63000, 0)
_P20: dict[str, tuple[_Check, ...]] = {
    "i": (),
    "report": (_within(1, 3),),
    "ena": (_FLAG,),
    "curr": (_within(6000, 63000),),
    "failsafe": (_within(10, 600, 0), _CURRENT_OR_ZERO, _FLAG),
}
_P30 = _P20 | {
    "report": (_within(100, 130, 1, 2, 3),),
    "currtime": (_CURRENT_OR_ZERO, _within(0, 860_400)),
}
_ARGUMENTS = {"P20": _P20, "P30": _P30}


def parse(text: str, model: str) -> tuple[str, list[int]] | None:
    """The verb and its numbers, or None if this model would not recognise the command."""
    if not re.fullmatch(r"[a-z]+( [0-9]{1,9})*", text):
        return None
    verb, *numbers = text.split(" ")
    checks = _ARGUMENTS[model].get(verb)
    if checks is None or len(checks) != len(numbers):
        return None
    return verb, [int(number) for number in numbers]


def in_range(verb: str, numbers: list[int], model: str) -> bool:
    return all(check(number) for check, number in zip(_ARGUMENTS[model][verb], numbers, strict=True))


class TimingRules:
    """A repetition asks for the same report again, or sets a value that the last such command had set."""

    def __init__(self) -> None:
        self._last = ("", -math.inf)
        self._last_by_subject: dict[str, tuple[str, float]] = {}

    def broken_by(self, text: str, now: float) -> str | None:
        verb = text.split(" ")[0]
        subject = text if verb == "report" else verb
        before, before_at = self._last
        same_subject, same_subject_at = self._last_by_subject.get(subject, ("", -math.inf))
        self._last = self._last_by_subject[subject] = (text, now)
        needed_s = SILENCE_AFTER_STOP_S if before in ("ena 0", "currtime 0 1") else GAP_S
        if now - before_at < needed_s:
            return f"{text!r} came {now - before_at:.3f} s after {before!r}; {needed_s:g} s are needed"
        if text == same_subject and now - same_subject_at < REPEAT_S:
            return f"{text!r} was repeated after {now - same_subject_at:.3f} s; {REPEAT_S:g} s are needed"
        return None
