"""EEBUS's JSON, read strictly: what the box writes must have the exact form."""

import json
import re
from typing import Any

Tree = dict[str, Any]

_DURATION = re.compile(r"P(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?)?")


class RuleBroken(Exception):
    pass


def to_text(value: Any) -> str:
    if isinstance(value, dict):
        return "[" + ",".join(f'{{"{key}":{to_text(each)}}}' for key, each in value.items()) + "]"
    if isinstance(value, list):
        return "[" + ",".join(map(to_text, value)) + "]"
    return json.dumps(value)


def control(name: str, content: Tree, kind: int = 1) -> bytes:
    return bytes([kind]) + f'{{"{name}":{to_text(content)}}}'.encode()


def data(datagram: Tree) -> bytes:
    """With the zero byte that some devices add."""
    payload = f'{{"payload":{{"datagram":{to_text(datagram)}}}}}'
    return b"\2" + f'{{"data":[{{"header":[{{"protocolId":"ee1.0"}}]}},{payload}]}}'.encode() + b"\0"


def read(frame: bytes) -> tuple[str, Any]:
    [(name, content)] = json.loads(frame[1:]).items()
    if name != "data":
        return name, _tree(content)
    header, payload = content
    if header != {"header": [{"protocolId": "ee1.0"}]}:
        raise RuleBroken("data came without the protocol id ee1.0")
    return name, _tree(payload["payload"]["datagram"])


def _tree(value: Any) -> Any:
    if isinstance(value, dict) or value is None:
        raise RuleBroken("a message has a null, or an object in ordinary JSON")
    if not isinstance(value, list):
        return value
    if value and not isinstance(value[0], dict):
        return [_tree(each) for each in value]
    if any(len(each) != 1 for each in value):
        raise RuleBroken("an object's entry has more than one key")
    return {key: _tree(content) for each in value for key, content in each.items()}


def in_order(tree: Tree, *names: str) -> None:
    if list(tree) != [name for name in names if name in tree]:
        raise RuleBroken(f"the fields {', '.join(tree)} are unknown or not in the schema's order")


def seconds(duration: str) -> int:
    if (match := _DURATION.fullmatch(duration)) is None:
        raise RuleBroken(f"{duration} is no duration")
    days, hours, minutes, rest = (int(each or 0) for each in match.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + rest


def amount(scaled: Tree) -> float:
    if "scale" not in scaled:
        raise RuleBroken("a number came without its scale")
    return float(scaled["number"] * 10 ** scaled["scale"])
