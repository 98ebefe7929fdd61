"""The cluster sorts boxes into shares. Each goes to one worker, so a box's messages stay in order."""

from collections.abc import Collection

SHARES = 256
PREFIX = "_share"
"""The nodes put `_share/<number>/` before each topic from a box. No box can have this name."""


def share_of(box_id: str) -> int:
    """As NATS's `partition` has it: by the 32-bit FNV-1a hash."""
    digest = 0x811C9DC5
    for byte in box_id.encode():
        digest = (digest ^ byte) * 0x01000193 & 0xFFFFFFFF
    return digest % SHARES


def shares_for(worker: str, workers: Collection[str]) -> set[int]:
    return set(range(sorted(workers).index(worker), SHARES, len(workers)))


def filter_for(share: int) -> str:
    return f"{PREFIX}/{share}/#"


def without_share(topic: str) -> str:
    return topic.split("/", 2)[2] if topic.startswith(f"{PREFIX}/") else topic
