"""The order of releases. Only the standard library, since the launcher uses it before each start."""

import re


def version_order(version: str) -> tuple[int, ...]:
    return tuple(int(number) for number in re.findall(r"[0-9]{1,9}", version)[:3])
