"""Shows the metrology each cycle, and nothing more."""

import asyncio
import logging
from dataclasses import replace
from datetime import datetime
from typing import Protocol

from clscore.causes import Cause
from clscore.errors import Failure
from clscore.market.tariff import Terms, Versions, format_tariff, terms_at
from clscore.messages.base import MessageError
from clscore.messages.records import RecordsWanted, SignedDrivers
from clscore.mqtt import Publication
from clscore.ntp.trust import ClockState
from clscore.records.logbook import text_digest
from steuerbox.config.box import BoxConfig
from steuerbox.config.devices import VOLTS
from steuerbox.control.cycle import Decision
from steuerbox.metrology.clock import BoxClock
from steuerbox.metrology.core import Metrology
from steuerbox.metrology.drivers import Drivers
from steuerbox.metrology.sessions import Identity, MeterObservation, TimeStatus
from steuerbox.model.problems import Problems
from steuerbox.model.readings import FLOWING_W
from steuerbox.model.sessions import ChargingSession
from steuerbox.model.snapshot import Snapshot
from steuerbox.store.database import Database
from steuerbox.store.outbox import Outbox

log = logging.getLogger(__name__)

_TIME_STATUS: dict[ClockState, TimeStatus] = {ClockState.TRUSTED: "S", ClockState.WRONG: "U"}


class Tariffs(Protocol):
    @property
    def tariff(self) -> Versions:
        """Every version that has been in force."""

    @property
    def own_tariff(self) -> Versions:
        """Those that the backend has not assigned."""


class Recording:
    def __init__(
        self,
        config: BoxConfig,
        database: Database,
        outbox: Outbox,
        problems: Problems,
        clock: BoxClock | None,
        tariffs: Tariffs,
    ) -> None:
        self.metrology = Metrology(config, database, outbox)
        self.drivers = Drivers(config, database, self.metrology)
        self._config = config
        self._problems = problems
        self._clock = clock
        self._tariffs = tariffs
        self._clock_state = ClockState.TRUSTED
        self._tariff: Versions | None = None
        self._named_terms: tuple[Terms | None, str] = None, "none"
        self._check_seal()

    def admits_card(self, tag: str) -> bool:
        return self.drivers.admission.admits(None, tag, by_owner=False)

    def send_again(self, arrived: Publication) -> None:
        self.metrology.journal.send_again(RecordsWanted.decode(arrived.payload))

    def identify(self, charge: ChargingSession) -> Identity | None:
        return self.drivers.identify(charge.wish.driver, charge.card, by_owner=not charge.by_default)

    def observe(self, snapshot: Snapshot, decision: Decision) -> None:
        self._follow_tariff()
        base = MeterObservation(
            snapshot.now, snapshot.monotonic_s, self._time_status(), self._terms(snapshot.now)
        )
        # A wallbox that has left the configuration still gets its record.
        observations = dict.fromkeys(self.metrology.open_chargers, base)
        observations |= {
            name: self._observation(name, base, snapshot, decision) for name in snapshot.chargers
        }
        self.metrology.observe(observations)
        self._check_seal()

    def _observation(
        self, name: str, base: MeterObservation, snapshot: Snapshot, decision: Decision
    ) -> MeterObservation:
        config, reading, charge_point = (
            self._config,
            snapshot.chargers[name],
            decision.state.charge_points[name],
        )
        settings, point = config.chargers[name], config.metrology.chargers.get(name)
        meter_id = [point.meter_id if point else None, reading.serial or getattr(settings, "serial", None)]
        return replace(
            base,
            driver=self.identify(charge_point.charge)
            if charge_point.charge and charge_point.plugged
            else None,
            meter_wh=reading.meter_wh,
            meter_id=" in ".join(filter(None, meter_id))[:200] or f"{config.id} {name}",
            is_flowing=(reading.power_w or 0) > FLOWING_W,
            most_w=settings.max_a * settings.phases * VOLTS,
        )

    def _check_seal(self) -> None:
        try:
            mismatch = self.metrology.seal().mismatch
            problem = mismatch and Cause(
                "seal.not-billable",
                "charges are recorded as not billable, since {cause}. Grid control goes on. "
                "If the change is meant, the installer runs: steuerbox metrology accept",
                cause=mismatch,
            )
        except Failure:
            return  # `observe` fails with the same cause, which the box reports
        if problem and self._problems.report("metrology", problem):
            log.error("%s", problem)

    def _time_status(self) -> TimeStatus:
        if self._clock is None:
            return "I"
        verdict = self._clock.verdict()
        if verdict.state is not self._clock_state and (verdict.problem or verdict.trusted):
            self._clock_state = verdict.state
            self.metrology.note("clock", state=verdict.state, problem=verdict.problem)
        return _TIME_STATUS.get(verdict.state, "I")

    def _follow_tariff(self) -> None:
        """The entry holds the box's own tariff, which is how the backend's statements learn of it."""
        if (tariff := self._tariffs.tariff) == self._tariff:
            return
        last = self.metrology.logbook.last("tariff")
        if tariff and (sha256 := text_digest(format_tariff(tariff))) != (last and last.details.get("sha256")):
            own = self._tariffs.own_tariff
            self.metrology.note("tariff", sha256=sha256, own=format_tariff(own) if own else None)
        self._tariff = tariff

    def _terms(self, now: datetime) -> str:
        terms = terms_at(self._tariff or (), now)
        if terms is not self._named_terms[0]:
            name = f"{terms.name} ({text_digest(format_tariff((terms,)))[:16]})" if terms else "none"
            self._named_terms = terms, name
        return self._named_terms[1]

    def take_drivers(self, signed: SignedDrivers) -> None:
        try:
            self.drivers.take(signed)
            self._problems.report("drivers", None)
        except MessageError as refusal:
            log.error("%s", refusal)
            self._problems.report("drivers", str(refusal))
            self.metrology.note("drivers", refused=refusal)

    async def hold_key(self) -> None:
        try:
            await asyncio.Event().wait()
        finally:
            self.metrology.key.close()
