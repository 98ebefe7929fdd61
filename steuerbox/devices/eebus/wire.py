"""EEBUS's own form of JSON, in which an object is an ordered array of objects with one key each."""

import json
from collections.abc import Mapping
from typing import Any

MAX_MESSAGE_BYTES = 256 * 1024
MAX_DEPTH = 32

Json = dict[str, Any]


class PeerError(Exception):
    """Why the peer, or its message, is refused."""


def encode(name: str, content: Mapping[str, Any]) -> bytes:
    return json.dumps({name: _spread(content)}, separators=(",", ":")).encode()


def decode(data: bytes) -> tuple[str, Json]:
    """An empty list comes back as an empty object, since both are written `[]`."""
    if len(data) > MAX_MESSAGE_BYTES:
        raise PeerError(f"the device sent a message of more than {MAX_MESSAGE_BYTES} bytes")
    try:
        message = _gathered(json.loads(data.rstrip(b"\0").decode()), 0)
    except (ValueError, RecursionError):
        raise PeerError("the device sent a message that is not JSON") from None
    if isinstance(message, dict) and len(message) == 1:
        [(name, content)] = message.items()
        if isinstance(content, dict):
            return name, content
    raise PeerError("the device sent JSON that is no SHIP message")


class Verbatim(dict[str, Any]):
    """An object that keeps its braces, as SHIP's `payload` does."""


def _spread(value: Any) -> Any:
    if isinstance(value, Verbatim):
        return {key: _spread(each) for key, each in value.items()}
    if isinstance(value, Mapping):
        return [{key: _spread(each)} for key, each in value.items() if each is not None]
    return [_spread(each) for each in value] if isinstance(value, list | tuple) else value


def _gathered(value: Any, depth: int) -> Any:
    if depth > MAX_DEPTH:
        raise PeerError(f"the device sent a message nested more than {MAX_DEPTH} deep")
    if isinstance(value, list) and not all(isinstance(each, dict) for each in value):
        return [_gathered(each, depth + 1) for each in value]
    if not isinstance(value, list | dict):
        return value
    pairs = [pair for each in (value if isinstance(value, list) else [value]) for pair in each.items()]
    gathered = {key: _gathered(each, depth + 1) for key, each in pairs}
    if len(gathered) < len(pairs):
        raise PeerError("the device sent an object that has a key twice")
    return gathered
