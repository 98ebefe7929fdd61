"""The hashes of the legally relevant code and parameters, and whether the logbook has accepted them."""

import hashlib
import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from clscore import __version__
from clscore.causes import Cause, joined
from clscore.errors import Failure
from clscore.records.logbook import text_digest
from steuerbox.config.box import BoxConfig
from steuerbox.metrology.journal import Journal
from steuerbox.metrology.logbook import Logbook

LEGALLY_RELEVANT = (
    "clscore/market/calendar.py",
    "clscore/market/tariff.py",
    "clscore/ntp/*.py",
    "clscore/pkcs11_token.py",
    "clscore/records/*.py",
    "steuerbox/metrology/*.py",
)


def sealed_files(root: Path) -> list[str]:
    """Raises Failure for a pattern that matches nothing, since a moved file would leave the seal unseen."""
    names: set[str] = set()
    for pattern in LEGALLY_RELEVANT:
        if not (paths := list(root.glob(pattern))):
            raise Failure(f"the legally relevant code is incomplete: no file in {root} matches {pattern}")
        names.update(path.relative_to(root).as_posix() for path in paths)
    return sorted(names)


@cache
def code_sha256(root: Path = Path(__file__).parents[2]) -> str:
    """Of the lines that `sha256sum` prints for these files, sorted by name. `root` holds the packages."""
    names = sealed_files(root)
    return text_digest(
        "".join(f"{hashlib.sha256((root / name).read_bytes()).hexdigest()}  {name}\n" for name in names)
    )


def parameters_of(config: BoxConfig, key_fingerprint: str) -> dict[str, str]:
    """All that decides what a record says. Addresses do not: a record names the meter that answered."""
    found: dict[str, object] = {
        "id": config.id,
        "key": key_fingerprint,
        "time.source": config.time and config.time.source,
        "metrology.backend_key": config.metrology.backend_key,
    }
    for name, charger in config.chargers.items():
        point = config.metrology.chargers.get(name)
        said = charger.model_dump(include={"driver", "model", "serial", "phases", "max_a"})
        for key, value in (said | (point.model_dump() if point else {})).items():
            found[f"chargers.{name}.{key}"] = f"{value:g}" if isinstance(value, float) else value
        if "model" in said and (own_map := config.maps_dir / f"{said['model']}.toml").is_file():
            found[f"chargers.{name}.map"] = hashlib.sha256(own_map.read_bytes()).hexdigest()
    return {key: str(value) for key, value in sorted(found.items()) if value is not None}


class Seal:
    def __init__(
        self, journal: Journal, logbook: Logbook, parameters: Mapping[str, str], has_lost_rows: bool
    ) -> None:
        """After `has_lost_rows`, an empty logbook is no first start."""
        self._has_lost_rows = has_lost_rows
        self._journal = journal
        self._logbook = logbook
        self._parameters = dict(parameters)
        self._parameters_text = json.dumps(self._parameters, sort_keys=True, separators=(",", ":"))
        self.code_sha256 = code_sha256()
        self.parameters_sha256 = text_digest(self._parameters_text)
        self.mismatch = self._find_mismatch(self.code_sha256)
        """Why records cannot be billed; None while the seal is whole."""

    def log_start(self) -> None:
        hashes = {"version": __version__, "code": self.code_sha256, "parameters": self.parameters_sha256}
        if self.mismatch is not None:
            self._logbook.write("seal-broken", cause=self.mismatch, **hashes)
        elif not self._journal.head("logbook").number:
            self.accept("the box", Cause("seal.first-start", "first start"))
        if self.mismatch is None:
            self._logbook.write("start", **hashes)

    def accept(self, by: str, reason: str) -> None:
        """Seals what runs now, whatever was sealed before."""
        self._write(by, reason, [self.code_sha256], self.mismatch)
        self.mismatch = None

    def accept_upgrade(self, earlier_sha256: str, by: str, reason: str) -> None:
        """Seals the running code, if the seal was whole for the code that ran before. Raises Failure."""
        if (cause := self._find_mismatch(earlier_sha256)) is not None:
            raise Failure(f"the seal was broken before the upgrade: {cause}")
        self.accept(by, reason)

    def allow_code(self, sha256: str, by: str, reason: str) -> None:
        """For an update whose signature has been checked. The running code stays allowed, for a way back."""
        self._renew(by, reason, [self.code_sha256, sha256])

    def settle_code(self, by: str, reason: str) -> None:
        """After an update, whether it held or went back: only the running code stays allowed."""
        self._renew(by, reason, [self.code_sha256])

    def _renew(self, by: str, reason: str, codes: list[str]) -> None:
        if self.mismatch is not None:
            raise Failure(
                Cause(
                    "seal.stays-broken",
                    "the seal is broken, and an update cannot mend it: {cause}",
                    cause=self.mismatch,
                )
            )
        self._write(by, reason, codes, None)

    def _write(self, by: str, reason: str, codes: list[str], change: str | None) -> None:
        self._logbook.write(
            "seal",
            by=by,
            reason=reason,
            change=change,
            code=" ".join(dict.fromkeys(codes)),
            parameters=self.parameters_sha256,
            values=self._parameters_text,
        )

    def _find_mismatch(self, code: str) -> str | None:
        journal, sealed = self._journal, self._logbook.last("seal")
        if sealed is None:
            is_new = not journal.head("logbook").number and not journal.head("charge").number
            return (
                None
                if is_new and not self._has_lost_rows
                else Cause("seal.missing", "the logbook holds no seal")
            )
        causes: list[str] = []
        if sealed.details.get("parameters") != self.parameters_sha256:
            causes.append(
                Cause(
                    "seal.parameters-changed",
                    "parameters have changed: {changes}",
                    changes=self._changes(sealed.details.get("values", "")),
                )
            )
        if code not in sealed.details.get("code", "").split():
            causes.append(Cause("seal.code-changed", "the legally relevant code has changed"))
        try:
            # A start is logged only with a whole seal, so its signature vouches for all before it.
            self._logbook.check(sealed.number, max(sealed.number, journal.head("logbook", "start").number))
        except Failure as fault:
            causes.append(str(fault))
        return joined(causes) or None

    def _changes(self, sealed_text: str) -> str:
        try:
            old = dict(json.loads(sealed_text))
        except (ValueError, TypeError):
            old = {}
        new = self._parameters
        keys = [key for key in sorted(old.keys() | new.keys()) if old.get(key) != new.get(key)]
        shown = [
            f"{key} from {old.get(key, 'nothing'):.20} to {new.get(key, 'nothing'):.20}" for key in keys[:5]
        ]
        return ", ".join(shown) + (f" and {len(keys) - 5} more" if len(keys) > 5 else "")
