"""A copy of the commands outside the database. It is overwritten in place, which works on a full card."""

import gzip
import os
import zlib
from pathlib import Path

_RESERVED_BYTES = 64 * 1024
_MOST_BYTES = 16 * 2**20
_GZIP = 16 + zlib.MAX_WBITS


def limits_files_of(database: Path) -> list[Path]:
    return [database.with_suffix(f".limits-{number}") for number in (0, 1)]


class LimitsFile:
    """Two files with checksums, written in turn, so that a power cut leaves one whole."""

    def __init__(self, database: Path) -> None:
        self._paths = limits_files_of(database)

    def read(self) -> list[bytes]:
        """Those that are whole."""
        return [content for path in self._paths if (content := _read(path)) is not None]

    def is_garbled(self) -> bool:
        """Both have been written, and neither is whole. A power cut does that to one at most."""
        return not self.read() and all(map(_is_written, self._paths))

    def write(self, revision: int, content: bytes) -> None:
        """Raises OSError."""
        _overwrite(self._paths[revision % 2], gzip.compress(content, compresslevel=1))
        other = self._paths[1 - revision % 2]
        if not other.exists():
            _overwrite(other, b"")


def _read(path: Path) -> bytes | None:
    unpacker = zlib.decompressobj(_GZIP)
    try:
        with path.open("rb") as file:
            content = unpacker.decompress(file.read(_MOST_BYTES), _MOST_BYTES)
    except (OSError, zlib.error):
        return None
    return content if unpacker.eof else None


def _is_written(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return any(file.read(_RESERVED_BYTES))
    except OSError:
        return False


def _overwrite(path: Path, data: bytes) -> None:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:
        is_reserved = os.fstat(file.fileno()).st_size >= _RESERVED_BYTES
        file.write(data if is_reserved else data.ljust(_RESERVED_BYTES, b"\0"))
        file.flush()
        os.fsync(file.fileno())
