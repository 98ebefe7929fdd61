"""The Charger for a KEBA on UDP: joins a session to the shared socket and the event loop's timers."""

import asyncio
import logging
import time
from collections.abc import Callable
from dataclasses import replace

from steuerbox.devices.keba.descriptor import KebaUdpSettings
from steuerbox.devices.keba.pacing import Pacing, StoredCommands
from steuerbox.devices.keba.session import KebaSession
from steuerbox.devices.keba.socket import KebaSocket, Unreachable
from steuerbox.devices.uptime import boot_id, last_run_ended_by_s
from steuerbox.model.readings import ChargerReading
from steuerbox.model.setpoints import ChargerSetpoint

log = logging.getLogger(__name__)


class KebaCharger:
    """Use it from one event loop. `on_change` is called for every change other than the meter's."""

    def __init__(
        self,
        settings: KebaUdpSettings,
        socket: KebaSocket,
        on_change: Callable[[], None],
        stored: StoredCommands | None = None,
        store: Callable[[StoredCommands], None] = lambda _: None,
    ) -> None:
        self._settings = settings
        self._socket = socket
        self._on_change = on_change
        self._store = store
        self._pacing = Pacing()
        # Times that lie ahead are those of another clock.
        is_past = stored and all(at <= time.monotonic() for at in stored.sent_at.values())
        if stored and is_past and stored.boot_id == boot_id():
            self._pacing.resume(stored, last_run_ended_by_s())
        self._session = KebaSession(settings, time.monotonic(), self._pacing)
        self._has_sent = False
        self._running = False
        self._unreachable: str | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._announced = ChargerReading()

    async def run(self) -> None:
        forever = asyncio.get_running_loop().create_future()
        try:
            with self._socket.attach(self._settings.address, self):
                self._running = True
                self._step()
                await forever
        except Unreachable as error:
            self._unreachable = str(error)
            self._announce()
            await forever
        finally:
            self._running = False
            if self._timer:
                self._timer.cancel()
            if self._has_sent:
                self._has_sent = False
                self._store(StoredCommands(boot_id(), self._pacing.last_commands, is_complete=True))

    def read(self) -> ChargerReading:
        reading = self._session.reading(time.monotonic())
        if cause := self._socket.problem or self._unreachable:
            return ChargerReading(problem=cause, failsafe_a=reading.failsafe_a)
        return reading

    def allow(self, setpoint: ChargerSetpoint) -> None:
        """A new limit leaves within this call if the station's pauses permit."""
        if self._session.allow(setpoint, time.monotonic()):
            self._send_and_schedule()

    def datagram_received(self, datagram: bytes) -> None:
        self._session.receive(datagram, time.monotonic())
        self._step()

    def socket_changed(self) -> None:
        self._step()

    def _step(self) -> None:
        self._send_and_schedule()
        self._announce()

    def _send_and_schedule(self) -> None:
        if self._timer:
            self._timer.cancel()
        if not (self._running and self._socket.is_open):
            return
        now = time.monotonic()
        command, due_at = self._session.next_command(now)
        if due_at <= now:
            self._send(command)
            _, due_at = self._session.next_command(time.monotonic())
        self._timer = asyncio.get_running_loop().call_later(due_at - time.monotonic(), self._step)

    def _send(self, command: str) -> None:
        try:
            self._socket.send(command, self._settings.address)
            self._unreachable = None
        except Unreachable as error:
            self._unreachable = str(error)
        # The pause counts from now, not from the decision: the process may have been held up between them.
        self._session.sent(command, time.monotonic())
        # Only at the start and the end of a run, as storing each command would wear out the SD card.
        if not self._has_sent:
            self._has_sent = True
            self._store(StoredCommands(boot_id(), self._pacing.last_commands))

    def _announce(self) -> None:
        reading = replace(self.read(), power_w=None, currents_a=None, meter_wh=None)
        before, self._announced = self._announced, reading
        if reading.problem and reading.problem != before.problem:
            log.warning("KEBA at %s: %s", self._settings.address, reading.problem)
        if reading != before:
            self._on_change()
