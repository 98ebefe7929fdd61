"""Decides who is charging, from a list that the box holds itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pydantic import ValidationError

from clscore.messages.base import MessageError
from clscore.messages.records import SignedDrivers
from clscore.records.drivers import PURPOSE, Admission, Driver, DriverError, DriverList, plain_tag
from clscore.records.keys import parse_key
from clscore.records.signing import is_signed
from steuerbox.config.box import BoxConfig
from steuerbox.metrology.core import Metrology
from steuerbox.metrology.sessions import Identity
from steuerbox.store.database import Database
from steuerbox.store.json_store import JsonStore


@dataclass(frozen=True)
class _Held:
    drivers: tuple[Driver, ...] = ()
    revision: int = 0
    """Of the backend's last list."""
    backend_key: str | None = None
    by_backend: bool = False


class Drivers:
    def __init__(self, config: BoxConfig, database: Database, metrology: Metrology) -> None:
        self._box_id = config.id
        self._backend_key = config.metrology.backend_key
        self._metrology = metrology
        self._store = JsonStore(database, "drivers", _Held)
        self._use(self._store.load().get("site", _Held()))

    @property
    def all(self) -> tuple[Driver, ...]:
        return self._held.drivers

    @property
    def are_the_backends(self) -> bool:
        """An empty list from the backend hands the site back to its owner."""
        return self._held.by_backend and bool(self.all)

    def get(self, driver_id: str) -> Driver | None:
        return self._by_id.get(driver_id)

    def identify(self, named: str | None, tag: str | None, *, by_owner: bool) -> Identity | None:
        """None: this charge must wait."""
        if not self.admission.admits(named, tag, by_owner=by_owner):
            return None
        if named is None and tag is None:
            return Identity()
        flags = () if named else ("RFID_PLAIN",)
        if not self.all:
            return Identity(named or tag or "", "UNDEFINED", "HEARSAY", flags)
        driver = self._by_id[named] if named else self._by_tag[plain_tag(tag or "")]
        kind = "CENTRAL" if self.are_the_backends else "LOCAL"
        return Identity(driver.id, kind, "TRUSTED" if named else "HEARSAY", flags)

    def replace_as_owner(self, drivers: Sequence[Driver]) -> None:
        if self.are_the_backends:
            raise DriverError("not-yours", "the backend keeps this site's drivers; ask its operator")
        self._keep(replace(self._held, drivers=tuple(drivers), by_backend=False), by="owner")

    def take(self, signed: SignedDrivers) -> None:
        """Raises MessageError, and keeps the list that it has."""
        trusted = self._backend_key or self._held.backend_key or signed.key
        if not is_signed(trusted, PURPOSE, signed.text, signed.signature):
            raise MessageError(
                "the backend's list of drivers is not signed with the key that this box trusts; "
                "if the backend has changed, set metrology.backend_key"
            )
        try:
            arrived = DriverList.model_validate_json(signed.text)
        except ValidationError:
            raise MessageError("the backend's list of drivers cannot be read by this release") from None
        if arrived.box != self._box_id:
            raise MessageError("the backend's list of drivers is meant for another box")
        if arrived.revision > self._held.revision or trusted != self._held.backend_key:
            fingerprint = parse_key(trusted).fingerprint
            held = _Held(arrived.drivers, arrived.revision, trusted, by_backend=True)
            self._keep(held, by="backend", revision=arrived.revision, backend_key=fingerprint)

    def _keep(self, held: _Held, **details: object) -> None:
        before = {driver.id: driver for driver in self.all if driver.is_granted}
        after = {driver.id: driver for driver in held.drivers if driver.is_granted}
        self._store.put("site", held)
        self._use(held)
        granted = " ".join(key for key, driver in after.items() if before.get(key) != driver)
        withdrawn = " ".join(sorted(before.keys() - after.keys()))
        self._metrology.note("drivers", granted=granted or None, withdrawn=withdrawn or None, **details)

    def _use(self, held: _Held) -> None:
        self._held = held
        self.admission = Admission.of(held.drivers)
        self._by_id = {driver.id: driver for driver in held.drivers}
        self._by_tag = {tag: driver for driver in held.drivers if driver.is_granted for tag in driver.tags}
