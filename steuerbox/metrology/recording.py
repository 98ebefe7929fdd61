"""Shows the metrology each cycle, and nothing more. `box.feature(Records)` gives its parts."""

import asyncio
import logging
from dataclasses import replace
from datetime import datetime

from clscore.errors import Failure
from clscore.market.tariff import Terms, Versions, format_tariff, terms_at
from clscore.messages.base import MessageError
from clscore.messages.records import DRIVERS_TOPIC, WANTED_TOPIC, RecordsWanted, SignedDrivers
from clscore.ntp.trust import ClockState
from clscore.records.logbook import text_digest
from steuerbox.config.devices import VOLTS
from steuerbox.control.cycle import Decision
from steuerbox.metrology.clock import BoxClock
from steuerbox.metrology.core import Metrology
from steuerbox.metrology.drivers import Drivers
from steuerbox.metrology.sessions import Identity, MeterObservation, TimeStatus
from steuerbox.model.readings import FLOWING_W
from steuerbox.model.sessions import ChargingSession
from steuerbox.model.snapshot import Snapshot
from steuerbox.runtime.box import Box
from steuerbox.runtime.pricing import Pricing

log = logging.getLogger(__name__)

_TIME_STATUS: dict[ClockState, TimeStatus] = {ClockState.TRUSTED: "S", ClockState.WRONG: "U"}


class Recording:
    def __init__(self, box: Box) -> None:
        self._box = box
        self.metrology = Metrology(box.config, box.database, box.outbox)
        self.drivers = Drivers(box.config, box.database, self.metrology)
        self._clock_state = ClockState.TRUSTED
        self._tariff: Versions | None = None
        self._named_terms: tuple[Terms | None, str] = None, "none"
        box.outbox.sign = self.metrology.sign_receipt
        box.admits = lambda charge: self.identify(charge) is not None
        box.conversation.handle(
            WANTED_TOPIC,
            lambda arrived: self.metrology.journal.send_again(RecordsWanted.decode(arrived.payload)),
        )
        box.follow(DRIVERS_TOPIC, SignedDrivers, self._take_drivers)
        box.after_cycle.append(self.signing)
        box.jobs.append(self._hold_key)
        if any(charger.driver == "ocpp" for charger in box.config.chargers.values()):
            hooks = box.devices.ocpp.hooks
            hooks.signed = self.metrology.pass_on
            hooks.authorize = lambda _, tag: self.drivers.identify(None, tag, by_owner=False) is not None
        self._check_seal()

    def identify(self, charge: ChargingSession) -> Identity | None:
        tag = None if charge.wish.driver else charge.driver
        return self.drivers.identify(charge.wish.driver, tag, by_owner=not charge.by_default)

    def signing(self, snapshot: Snapshot, decision: Decision) -> None:
        self._follow_tariff()
        base = MeterObservation(
            snapshot.now, snapshot.monotonic_s, self._time_status(), self._terms(snapshot.now)
        )
        # A wallbox that has left the configuration still gets its record.
        sights = dict.fromkeys(self.metrology.open_chargers, base)
        sights |= {name: self._sight(name, base, snapshot, decision) for name in snapshot.chargers}
        self.metrology.observe(sights)
        self._check_seal()

    def _sight(
        self, name: str, base: MeterObservation, snapshot: Snapshot, decision: Decision
    ) -> MeterObservation:
        config, reading, bay = self._box.config, snapshot.chargers[name], decision.state.charge_points[name]
        settings, point = config.chargers[name], config.metrology.chargers.get(name)
        meter_id = [point.meter_id if point else None, reading.serial or getattr(settings, "serial", None)]
        return replace(
            base,
            driver=self.identify(bay.charge) if bay.charge and bay.plugged else None,
            meter_wh=reading.meter_wh,
            meter_id=" in ".join(filter(None, meter_id))[:200] or f"{config.id} {name}",
            is_flowing=(reading.power_w or 0) > FLOWING_W,
            most_w=settings.max_a * settings.phases * VOLTS,
        )

    def _check_seal(self) -> None:
        try:
            mismatch = self.metrology.seal().mismatch
            problem = mismatch and (
                f"charges are recorded as not billable, since {mismatch}. Grid control goes on. "
                "If the change is meant, the installer runs: steuerbox metrology accept"
            )
        except Failure:
            return  # `signing` fails with the same cause, which the box reports
        if problem and problem != self._box.problems.get("metrology"):
            log.error("%s", problem)
            self._box.problems["metrology"] = problem

    def _time_status(self) -> TimeStatus:
        if (clock := self._box.feature(BoxClock)) is None:
            return "I"
        verdict = clock.verdict()
        if verdict.state is not self._clock_state and (verdict.problem or verdict.trusted):
            self._clock_state = verdict.state
            self.metrology.note("clock", state=verdict.state, problem=verdict.problem)
        return _TIME_STATUS.get(verdict.state, "I")

    def _follow_tariff(self) -> None:
        """The entry holds the box's own tariff, which is how the backend's statements learn of it."""
        pricing = self._box.feature(Pricing)
        if pricing is None or (tariff := pricing.tariff) == self._tariff:
            return
        last = self.metrology.logbook.last("tariff")
        if tariff and (sha256 := text_digest(format_tariff(tariff))) != (last and last.details.get("sha256")):
            own = pricing.archive.tariff("own")
            self.metrology.note("tariff", sha256=sha256, own=format_tariff(own) if own else None)
        self._tariff = tariff

    def _terms(self, now: datetime) -> str:
        terms = terms_at(self._tariff or (), now)
        if terms is not self._named_terms[0]:
            name = f"{terms.name} ({text_digest(format_tariff((terms,)))[:16]})" if terms else "none"
            self._named_terms = terms, name
        return self._named_terms[1]

    def _take_drivers(self, signed: SignedDrivers) -> None:
        try:
            self.drivers.take(signed)
            self._box.problems.pop("drivers", None)
        except MessageError as refusal:
            log.error("%s", refusal)
            self._box.problems["drivers"] = str(refusal)
            self.metrology.note("drivers", refused=refusal)

    async def _hold_key(self) -> None:
        try:
            await asyncio.Event().wait()
        finally:
            self.metrology.key.close()


def attach(box: Box) -> Recording:
    return Recording(box)
