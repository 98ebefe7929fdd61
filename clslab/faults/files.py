"""Damages a box's files as a failing card would."""

import contextlib
import os
import random
from pathlib import Path

_FILES = {
    "database": ("box.sqlite",),
    "spare": ("box.spare",),
    "limits": ("box.limits-0", "box.limits-1"),
    "both": ("box.sqlite", "box.spare"),
}
_PAGE, _SECTOR = 4096, 512


def corrupt(state_dir: Path, victim: str, harm: str, seed: int) -> bool:
    """False if there was nothing to damage."""
    draw = random.Random(seed)
    paths = [state_dir / name for name in _FILES[victim]]
    if harm == "everything":
        return sum(_harm(each, harm, draw) for path in paths for each in (path, Path(f"{path}-wal"))) > 0
    path = draw.choice(paths)
    if harm == "log" and victim != "limits":
        path = Path(f"{path}-wal")
    return _harm(path, harm, draw)


def _harm(path: Path, harm: str, draw: random.Random) -> bool:
    with contextlib.suppress(FileNotFoundError), path.open("r+b") as file:
        if not (size := os.fstat(file.fileno()).st_size):
            return False
        if harm == "delete":
            path.unlink()
        elif harm in ("truncate", "empty"):
            file.truncate(draw.randrange(size) if harm == "truncate" else 0)
        else:
            length = min({"everything": size, "page": _PAGE}.get(harm, _SECTOR), size)
            file.seek(0 if harm == "header" else draw.randrange(size // length) * length)
            file.write(draw.randbytes(length) if draw.random() < 0.5 else bytes(length))
        return True
    return False


def collect_kept(state_dir: Path, into: Path) -> int:
    """As an installer would, which ends the notice. Returns how many files the box had put aside."""
    kept = [path for label in ("damaged", "salvaged") for path in state_dir.glob(f"*.{label}-*")]
    into.mkdir(exist_ok=True)
    for path in kept:
        path.replace(into / path.name)
    return sum(path.name[-1].isdigit() for path in kept)
