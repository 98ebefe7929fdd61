"""Puts awkward values in place of whole tokens.

Much of the parsing is done by compiled libraries, where coverage cannot guide the fuzzer.
"""

import random
import re

_NUMBERS = (
    *("0", "-1", "-0.0", "0.5", "255", "65536", "2147483648", "9223372036854775808", "1e18", "1e308"),
    *("1e999", "1e-999", "1e999999999", "1e-999999999", "1e9999999999999999999", "5e-324", "0e999999999"),
    *("NaN", "sNaN", "nan", "inf", "-Infinity", "1_0", "0x10", "1,5", "²", "٣", "9" * 400, "9" * 5000),
)
_MOMENTS = (
    *("0001-01-01T00:00:00+23:59", "0001-01-01", "0001-01-01 00:00:00", "01.01.0001 00:00"),
    *("9999-12-31T23:59:59-23:59", "9999-12-31", "9999-12-31 24:00", "31.12.9999 23:45"),
    *("1970-01-01T00:00:00+14:00", "2199-12-31T23:45:00Z", "2026-03-29 02:30", "2026-10-25T02:30"),
    *("2026-02-30", "24:00", "23:59:60", "07:00Z", "2026-01-05T18:00:00.000001+00:00:01"),
)
_TEXTS = (
    *("", " ", "\\ud800", "\\u0000", "\0", "\\n", "ß", "İ", "\ufeff", "%s", "{0}", "=1", "x" * 600),
    *("..", "~", "~no-such-user/x", "/no-such-folder", "(a*)*b", "(?i", "<![x", "&#0;"),
)
_VALUES = ("null", "true", "[]", "{}", "[null]", "[[]]", "[{}]", '{"":0}', '""', "[" * 2000 + "]" * 2000)

_NUMBER = re.compile(rb"-?\d+(?:[.,]\d+)?")
_MOMENT = re.compile(rb"(?:\d{4}-\d\d-\d\d|\d\d\.\d\d\.\d{4})(?:[T ][\d:.]+(?:Z|[+-]\d\d:?\d\d)?)?|\d\d:\d\d")
_INNER_TEXT = re.compile(rb'(?<=[:=,\[ ]")[^"\n]*(?=")|(?<=>)[^<\n]+(?=<)|(?<=[;=])[^;&"\n]+')
_SCALAR = re.compile(rb'(?<=[:,\[ ])(?:"[^"\n]*"(?!:)|-?[\d.]+|true|false|null)')
_CONTAINER = re.compile(rb"\[[^\[\]]*\]|\{[^{}]*\}")
_MEMBER = re.compile(rb'"\w+": ?(?:"[^"\n]*"|[\w.-]+), ?|[^\n]+\n')
_SWAPS = (
    (_NUMBER, _NUMBERS),
    (_MOMENT, _MOMENTS),
    (_INNER_TEXT, _TEXTS + _NUMBERS + _MOMENTS),
    (_SCALAR, _VALUES + _NUMBERS),
    (_CONTAINER, _VALUES),
    (_MEMBER, ("",)),
)


def with_awkward_value(data: bytes, chance: random.Random) -> bytes | None:
    """None if the input has no token of the kind that was drawn."""
    pattern, values = chance.choice(_SWAPS)
    if not (spans := [found.span() for found in pattern.finditer(data)]):
        return None
    start, end = chance.choice(spans)
    return data[:start] + chance.choice(values).encode() + data[end:]
