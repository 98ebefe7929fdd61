"""What a fuzz target is, and what its authors share."""

import asyncio
import atexit
import io
import json
import tempfile
import zipfile
from collections.abc import Callable, Coroutine, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

from bench._discovery import modules_of
from bench._real_data import ROOT

FINDINGS = ROOT / "bench" / "fuzz" / "findings"
NOW = datetime(2026, 1, 5, 18, tzinfo=UTC)
BREAK = b"\n--\n"
"""Parts an input into several messages or files."""

Feed = Callable[[bytes], object]
Seeds = Callable[[], Iterable[bytes | str]]


@dataclass(frozen=True)
class Target:
    name: str
    feed: Feed
    refusals: tuple[type[Exception], ...]
    """The errors that the parser documents. Any other is a finding."""
    make_seeds: Seeds

    def seeds(self) -> list[bytes]:
        """Inputs that are accepted."""
        return [each.encode() if isinstance(each, str) else each for each in self.make_seeds()]

    def findings(self) -> list[Path]:
        return sorted((FINDINGS / self.name).glob("*"))

    def accepts(self, data: bytes) -> bool:
        try:
            self.feed(data)
        except self.refusals as refusal:
            str(refusal).encode()  # it is shown on pages and sent in messages
            return False
        return True


def target(seeds: Seeds, *refusals: type[Exception]) -> Callable[[Feed], Target]:
    return lambda feed: Target(feed.__name__.replace("_", "-"), feed, refusals, seeds)


def all_targets() -> dict[str, Target]:
    members = (each for module in modules_of("bench.fuzz.targets") for each in vars(module).values())
    return {each.name: each for each in members if isinstance(each, Target)}


def joined(*parts: object) -> bytes:
    """Whatever is neither bytes nor text becomes JSON."""
    texts = (each if isinstance(each, bytes | str) else json.dumps(each) for each in parts)
    return BREAK.join(each.encode() if isinstance(each, str) else each for each in texts)


def as_text(data: bytes) -> str:
    return data.decode(errors="replace")


def zipped(data: bytes) -> bytes:
    """Each part is a name, a line break and the content. Mutating a zip would only break its checksums."""
    parts = dict(part.partition(b"\n")[::2] for part in data.split(BREAK))
    with io.BytesIO() as packed:
        with zipfile.ZipFile(packed, "w") as archive:
            for name, content in parts.items():
                archive.writestr(zipfile.ZipInfo(as_text(name[:300]).replace("\0", "") or "-"), content)
        return packed.getvalue()


@cache
def scratch() -> Path:
    folder = tempfile.TemporaryDirectory(prefix="steuerbox-fuzz-")
    atexit.register(folder.cleanup)
    return Path(folder.name)


def as_file(data: bytes, name: str = "input") -> Path:
    path = scratch() / name
    path.unlink(missing_ok=True)  # overwriting makes some file systems flush
    path.write_bytes(data)
    return path


def finish(work: Coroutine[Any, Any, object]) -> object:
    return _loop().run_until_complete(work)


@cache
def _loop() -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    atexit.register(loop.close)
    return loop
