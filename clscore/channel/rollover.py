"""A certificate's successor waits beside it until the peers' profiles name it."""

from pathlib import Path

from clscore.channel.certificates import successor
from clscore.channel.tls import Identity
from clscore.errors import InputError


def next_pair(cert: Path, key: Path) -> tuple[Path, Path] | None:
    """The next certificate and its key, which may be the present one."""
    if not successor(cert).exists():
        return None
    return successor(cert), successor(key) if successor(key).exists() else key


def promote(cert: Path, key: Path) -> None:
    """Puts the next pair in the present one's place. If it is interrupted, it can be repeated."""
    if (pair := next_pair(cert, key)) is None:
        raise InputError(f"{successor(cert)}: does not exist, so no rollover is under way")
    Identity.load(*pair)
    pair[1].replace(key)
    if cert != key:
        pair[0].replace(cert)
