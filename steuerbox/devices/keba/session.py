"""The talk with one station, without I/O: datagrams and time in, commands and readings out."""

import logging
import math
from collections.abc import Iterator
from decimal import Decimal

from clscore.causes import Cause
from steuerbox.devices.keba.descriptor import KebaUdpSettings
from steuerbox.devices.keba.pacing import REPEAT_S, REPLY_TIMEOUT_S, Pacing
from steuerbox.devices.keba.settings import Due, SettingsKeeper
from steuerbox.devices.keba.wire import BadDatagram, Identity, Meter, Push, Report, Signal, Status, decode
from steuerbox.model.readings import ChargerReading
from steuerbox.model.setpoints import ChargerSetpoint

log = logging.getLogger(__name__)

STATUS_EVERY_S = 15.0
"""Rarer than allowed, so that the report is usually free at once when a setting needs confirming."""
STATUS_STALE_S = 32.0
SILENT_S = 17.0
"""Three requests in a row went unanswered."""
LATEST_REPLY_S = 3.0
SETPOINT_LASTS_S = 10.0
_UPTIME_SLACK_S = LATEST_REPLY_S + 2
_CAR_ATTACHED = (5, 7)
_STATE_ERROR = 4


class KebaSession:
    def __init__(self, config: KebaUdpSettings, now: float, pacing: Pacing | None = None) -> None:
        self._config = config
        self._pacing = pacing or Pacing()
        first_requests = (self._pacing.earliest(each.request, urgent=False) for each in (Identity, Status))
        self._started_at = max(now, *first_requests)
        self._keeper = SettingsKeeper(config)
        self._setpoint: ChargerSetpoint | None = None
        self._setpoint_until = -math.inf
        self._unanswered: set[str] = set()
        self._heard_at: dict[type[Report], float] = dict.fromkeys((Identity, Status, Meter), -math.inf)
        self._identity: Identity | None = None
        self._status: Status | None = None
        self._meter: Meter | None = None
        self._plugged = False
        self._status_outdated = False
        self._status_requests = 0
        """Since the last status, or since the station came back."""
        self._serial_in_doubt = False
        self._uptime: tuple[int, float] | None = None

    @property
    def identity(self) -> Identity | None:
        return self._identity

    def allow(self, setpoint: ChargerSetpoint, now: float) -> bool:
        """True if this can change what is sent next."""
        is_news = setpoint != self._setpoint or now >= self._setpoint_until
        self._setpoint, self._setpoint_until = setpoint, now + SETPOINT_LASTS_S
        return is_news

    def next_command(self, now: float) -> tuple[str, float]:
        """A command and its time. Send it if that is `now`, and call `sent`; else ask again by then."""
        times = (
            (due.command, max(now, due.at, self._pacing.earliest(due.command, due.urgent)))
            for due in self._due(now)
        )
        return min(times, key=lambda timed: timed[1])

    def sent(self, command: str, now: float) -> None:
        self._pacing.sent(command, now)
        if command.startswith("report"):
            self._unanswered.add(command)
        else:
            self._keeper.sent(command, now)
        if command == Status.request:
            self._status_outdated = False
            self._status_requests += 1

    def receive(self, datagram: bytes, now: float) -> None:
        """Raises BadDatagram, and then keeps the last good state."""
        match message := decode(datagram):
            case Report():
                self._take_report(message, now)
            case Push():
                if message.plug is not None:
                    self._plugged = message.plug in _CAR_ATTACHED
                self._status_outdated |= bool(message.model_fields_set)
            case Signal.STARTED:
                self._rebooted()
            case _:
                self._take_acknowledgement(message, now)

    def reading(self, now: float) -> ChargerReading:
        status = self._status
        failsafe_a = status.curr_fs / 1000 if status and status.tmo_fs else None
        if status is None or not self._online(now):
            return ChargerReading(problem=self._why_offline(now), failsafe_a=failsafe_a)
        meter = self._meter if now - self._heard_at[Meter] < SILENT_S else None
        total = meter.total_deciwatt_hours if meter else None
        error = Cause(
            "keba.error",
            "the station reports error {first}/{second}; see its manual",
            first=status.error1,
            second=status.error2,
        )
        return ChargerReading(
            online=True,
            problem=error if status.state == _STATE_ERROR else self._keeper.problem,
            plugged=self._plugged,
            serial=self._identity.serial if self._identity else None,
            accepted_a=status.accepted_ma / 1000,
            refused=self._keeper.problem is not None,
            failsafe_a=failsafe_a,
            has_meter=self._identity is None or self._identity.has_meter,
            hardware_max_a=status.curr_hw / 1000 or None,
            power_w=meter.power_mw / 1000 if meter else None,
            currents_a=(meter.i1 / 1000, meter.i2 / 1000, meter.i3 / 1000) if meter else None,
            meter_wh=None if total is None else Decimal(total).scaleb(-1),
        )

    def _due(self, now: float) -> Iterator[Due]:
        identity = self._accepted_identity()
        if identity and self._setpoint and now < self._setpoint_until:
            yield from self._keeper.due(self._setpoint, now)
        if identity is None or self._serial_in_doubt or self._silent(now):
            yield Due(Identity.request)
        if identity is None:
            return
        soon = self._status_outdated or self._keeper.awaits_report or Status.request in self._unanswered
        interval_s = REPEAT_S if soon or self._status is None else STATUS_EVERY_S
        yield Due(Status.request, self._pacing.last_sent_at(Status.request) + interval_s)
        if identity.has_meter:
            yield Due(Meter.request)

    def _take_acknowledgement(self, signal: Signal, now: float) -> None:
        command = self._pacing.open_command
        if command is None or command.startswith("report"):
            return
        self._pacing.open_command = None
        if signal is Signal.RECEIVED:
            self._pacing.acknowledged(command)
            self._keeper.acknowledged(command, now)
        else:
            self._keeper.refused(command)

    def _take_report(self, report: Report, now: float) -> None:
        asked_at = self._pacing.last_sent_at(report.request)
        if report.request not in self._unanswered or now - asked_at > LATEST_REPLY_S:
            raise BadDatagram(f"it is a late or repeated answer to '{report.request}'")
        if isinstance(report, Identity):
            self._identify(report, now)
        elif self._identity is None or report.serial != self._identity.serial:
            self._serial_in_doubt = True
            raise BadDatagram(f"it has another station's serial number, {report.serial}")
        self._unanswered.discard(report.request)
        self._heard_at[type(report)] = now
        if self._pacing.open_command == report.request:
            self._pacing.open_command = None
        self._watch_uptime(report, now)
        if isinstance(report, Meter):
            self._meter = report
        elif isinstance(report, Status):
            self._status, self._plugged = report, report.plug in _CAR_ATTACHED
            self._status_requests = 0
            self._keeper.compare(report, asked_at)

    def _identify(self, identity: Identity, now: float) -> None:
        if now - self._heard_at[Identity] >= SILENT_S:
            self._status_requests = 0
        if self._identity and identity.serial != self._identity.serial:
            log.warning("another KEBA, serial %s, now answers at %s", identity.serial, self._config.address)
            self._keeper = SettingsKeeper(self._config)
            self._status = self._meter = self._uptime = None
        self._identity, self._serial_in_doubt = identity, False

    def _watch_uptime(self, report: Report, now: float) -> None:
        if report.sec is None:
            return
        if self._uptime:
            before_s, before_at = self._uptime
            if report.sec < before_s + (now - before_at) - _UPTIME_SLACK_S:
                self._rebooted()
        self._uptime = (report.sec, now)

    def _rebooted(self) -> None:
        log.info("the KEBA at %s has rebooted", self._config.address)
        self._uptime, self._status_outdated = None, True
        self._keeper.rebooted()

    def _accepted_identity(self) -> Identity | None:
        identity = self._identity
        return identity if identity and self._config.serial in (None, identity.serial) else None

    def _silent(self, now: float) -> bool:
        last_s = SILENT_S if self._identity and self._identity.has_meter else STATUS_STALE_S
        heard_at = max(self._heard_at[Status], self._heard_at[Meter])
        return Status.request in self._unanswered and now - heard_at >= last_s

    def _online(self, now: float) -> bool:
        return not self._silent(now) and now - self._heard_at[Status] < STATUS_STALE_S

    def _why_offline(self, now: float) -> str | None:
        address, identity = self._config.address, self._identity
        if identity and not self._accepted_identity():
            return Cause(
                "keba.wrong-serial",
                "the station at {address} has serial {found}, not {expected}; "
                "correct its address or serial in the configuration",
                address=address,
                found=identity.serial,
                expected=self._config.serial,
            )
        if now - self._started_at < 2 * REPLY_TIMEOUT_S:
            return None
        if now - self._heard_at[Identity] >= SILENT_S:
            return Cause(
                "keba.no-answer",
                "no answer from {address}; check the station's power, network cable and address",
                address=address,
            )
        if self._status_requests < 3:
            return Cause(
                "keba.waiting", "waiting for the status of the station at {address}", address=address
            )
        return Cause(
            "keba.no-status",
            "the station at {address} tells its name but not its status; "
            "switch DIP switch DSW1.3 on, then cut its power once",
            address=address,
        )
