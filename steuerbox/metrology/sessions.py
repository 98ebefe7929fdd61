"""Takes one charge point's readings, and decides where a record begins and ends. Pure."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal
from typing import Literal

from clscore.messages.base import new_id
from clscore.ntp.trust import BOX_LIMIT_S
from clscore.records.marks import WINDOW, Mark
from clscore.times import BERLIN, Instant, quarter_start

MOST_READINGS = 194
"""Two days. It keeps a record far below the size of a message."""
_SETTLE_S = 2.0
_WAIT_FOR_REST_S = 20.0
_WAIT_FOR_METER_S = 60.0
# Some counters are reported only every quarter-hour, and the voltage may be a tenth above nominal.
_LAG_S = 990.0
_TOLERANCE = 1.15
_NEARLY_ZERO_WH = 100

TimeStatus = Literal["S", "I", "U"]


@dataclass(frozen=True)
class Identity:
    """OCMF's ID, IT, IL and IF."""

    id: str = ""
    kind: str = "NONE"
    level: str = "NONE"
    flags: tuple[str, ...] = ()


@dataclass(frozen=True)
class MeterObservation:
    """All that the rest of the box may tell this code about a charge point. It can change nothing else."""

    at: datetime
    monotonic_s: float
    time_status: TimeStatus
    tariff: str
    driver: Identity | None = None
    """None: no charge is running."""
    meter_wh: Decimal | None = None
    meter_id: str = ""
    is_flowing: bool = False
    most_w: float = 0.0


@dataclass(frozen=True)
class Taken:
    at: Instant
    time_status: TimeStatus
    wh: Decimal
    reason: str = "C"
    error_flags: str = ""
    meter_state: str = "G"


@dataclass(frozen=True)
class Session:
    """A record in the making."""

    driver: Identity
    meter_id: str
    tariff: str
    opened_at: Instant
    transaction: str = field(default_factory=new_id)
    readings: tuple[Taken, ...] = ()
    marks: frozenset[Mark] = frozenset()
    latest: Taken | None = None
    """The newest reading, which ends the record if no other comes."""
    counts_from_zero: bool = False
    """The wallbox has no lifetime counter."""

    def marked(self, *marks: Mark) -> "Session":
        return replace(self, marks=self.marks | set(marks))


class Recorder:
    def __init__(self, stored: Session | None = None, last_wh: Decimal | None = None) -> None:
        self.session = stored and stored.marked(Mark.POWER_CUT)
        self.last_wh = last_wh
        """Where the last record ended."""
        self._was_cut = stored is not None
        self._before: MeterObservation | None = None
        self._read_at_s: float | None = None
        self._over_since_s: float | None = None
        self._finished: list[Session] = []

    def see(self, observation: MeterObservation) -> list[Session]:
        """The records that end with this sight."""
        if self.session is not None:
            self._go_on(self.session, observation)
        if self.session is None and observation.driver is not None:
            self.session = Session(
                observation.driver, observation.meter_id, observation.tariff, observation.at
            )
            self._read(self.session, observation)
        self._before = observation
        finished, self._finished = self._finished, []
        return finished

    def _go_on(self, session: Session, observation: MeterObservation) -> None:
        if self._was_cut:
            self._after_cut(session, observation)
        elif self._clock_stepped(observation):
            self._end(session.marked(Mark.CLOCK_STEP), "A", observation, goes_on=True)
        elif (
            observation.meter_wh is not None and session.readings and observation.meter_id != session.meter_id
        ):
            self._end(session.marked(Mark.METER_CHANGED), "A", observation)
        else:
            session = self._read(session, observation)
            if observation.driver is None:
                self._wind_up(session, observation)
            elif observation.driver != session.driver and not session.driver.id and not _has_energy(session):
                self.session = replace(session, driver=observation.driver)  # the card came after the plug
            elif observation.driver != session.driver or self._over_since_s is not None:
                self._end(session, "E", observation)
            elif _is_full(session):
                self._end(session, "E", observation, goes_on=True)

    def _after_cut(self, session: Session, observation: MeterObservation) -> None:
        """What flowed meanwhile counts only if the same charge is still running at the same meter."""
        goes_on = observation.driver == session.driver
        if goes_on and observation.meter_wh is None:
            return
        goes_on = goes_on and observation.meter_id == session.meter_id
        if goes_on and session.latest is not None and observation.at >= session.latest.at:
            self._end(self._read(session, observation), "P", observation, goes_on=True)
        else:
            self._end(session, "P", observation)

    def _wind_up(self, session: Session, observation: MeterObservation) -> None:
        """The car draws for a moment after a stop, and the meter's answer lags."""
        if self._over_since_s is None:
            self._over_since_s = observation.monotonic_s
        waited_s = observation.monotonic_s - self._over_since_s
        if observation.meter_wh is None:
            if waited_s >= (_WAIT_FOR_METER_S if session.readings else _WAIT_FOR_REST_S):
                self._end(session, "A", observation)
        elif waited_s >= (_WAIT_FOR_REST_S if observation.is_flowing else _SETTLE_S):
            self._end(session, "E", observation)

    def _clock_stepped(self, observation: MeterObservation) -> bool:
        if (before := self._before) is None:
            return False
        step_s = (observation.at - before.at).total_seconds() - (observation.monotonic_s - before.monotonic_s)
        return abs(step_s) > BOX_LIMIT_S

    def _read(self, session: Session, observation: MeterObservation) -> Session:
        if observation.meter_wh is None:
            return session
        latest = session.latest
        taken = Taken(observation.at, observation.time_status, observation.meter_wh)
        if latest is not None and observation.at < latest.at:
            return session  # the clock was corrected by a moment
        if latest is None or (_starts_again(latest.wh, taken.wh) and not _has_energy(session)):
            is_late = latest is None and observation.at - session.opened_at > WINDOW
            session = replace(
                session.marked(Mark.METER_SILENT) if is_late else session,
                meter_id=observation.meter_id,
                readings=(replace(taken, reason="B"),),
                counts_from_zero=_starts_again(latest.wh if latest else self.last_wh, taken.wh),
            )
        elif Mark.JUMP not in session.marks and not self._is_possible(latest, observation):
            fault = replace(taken, reason="X", error_flags="E", meter_state="O")
            session = replace(session.marked(Mark.JUMP), readings=(*session.readings, fault))
        elif (quarter := quarter_start(observation.at)) > (last_at := session.readings[-1].at):
            if observation.at - quarter > WINDOW or quarter_start(quarter - WINDOW) > last_at:
                session = session.marked(Mark.LATE)
            late = replace(taken, error_flags="t") if observation.at - quarter > WINDOW else taken
            session = replace(session, readings=(*session.readings, late))
        self._read_at_s = observation.monotonic_s
        self.session = replace(session, latest=taken)
        return self.session

    def _is_possible(self, latest: Taken, observation: MeterObservation) -> bool:
        elapsed_s = (observation.at - latest.at).total_seconds()
        if self._read_at_s is not None:
            elapsed_s = max(elapsed_s, observation.monotonic_s - self._read_at_s)
        step_wh = (observation.meter_wh or 0) - latest.wh
        return 0 <= step_wh <= observation.most_w * _TOLERANCE * (elapsed_s + _LAG_S) / 3600

    def _end(
        self, session: Session, reason: str, observation: MeterObservation, *, goes_on: bool = False
    ) -> None:
        if (latest := session.latest) is None:
            nothing = Taken(observation.at, observation.time_status, Decimal(0), "B", "E", "N")
            readings = [
                replace(nothing, at=min(session.opened_at, observation.at)),
                replace(nothing, reason=reason),
            ]
            session = session.marked(Mark.NO_METER)
        else:
            readings = list(session.readings)
            if readings[-1].reason == "C" and readings[-1].at == latest.at:
                latest = readings.pop()
            readings.append(replace(latest, reason=reason))
            if observation.meter_wh is None and reason != "P":
                session = session.marked(Mark.METER_SILENT)
            self.last_wh = latest.wh
        self._finished.append(replace(session, readings=tuple(readings)))
        self.session, self._was_cut, self._over_since_s = None, False, None
        if goes_on and observation.driver == session.driver:
            following = Session(
                session.driver, observation.meter_id, observation.tariff, observation.at, session.transaction
            )
            self.session = replace(
                self._read(following, observation), counts_from_zero=session.counts_from_zero
            )


def _has_energy(session: Session) -> bool:
    return session.latest is not None and session.latest.wh != session.readings[0].wh


def _starts_again(before_wh: Decimal | None, wh: Decimal) -> bool:
    return before_wh is not None and wh < before_wh and wh < _NEARLY_ZERO_WH


def _is_full(session: Session) -> bool:
    """A record lies in one month, so that it stands on one statement."""
    months = {reading.at.astimezone(BERLIN).month for reading in session.readings[:1] + session.readings[-1:]}
    return len(session.readings) >= MOST_READINGS or len(months) > 1
