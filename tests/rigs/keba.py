"""The driver's core wired to the simulator's core, on a virtual clock."""

from contextlib import suppress

from clslab.devices.car import Car
from clslab.devices.keba.state import Nameplate
from clslab.devices.keba.station import KebaStation
from steuerbox.devices.keba.descriptor import KebaUdpSettings
from steuerbox.devices.keba.pacing import Pacing, StoredCommands
from steuerbox.devices.keba.session import KebaSession
from steuerbox.devices.keba.wire import BadDatagram
from steuerbox.model.setpoints import ChargerSetpoint


def keba_settings(address="127.0.0.2", **more):
    return KebaUdpSettings(driver="keba-udp", address=str(address), **more)


class Rig:
    def __init__(self, nameplate=None, **config):
        self.now = 1000.0
        self.config = keba_settings(**config)
        self.station = KebaStation(nameplate or Nameplate(), 0.0)
        self.pacing = Pacing()
        self.session = KebaSession(self.config, self.now, self.pacing)
        self.setpoint = None
        """Given to the driver at least once a second, as the cycle does. None: the cycle has stopped."""
        self.connected = True
        self.sent = []
        self.offers = []

    @property
    def reading(self):
        return self.session.reading(self.now)

    @property
    def offered_a(self):
        return self.station.state.offered_ma / 1000

    def allow(self, current_a, failsafe_a=6, wait_s=0):
        self.setpoint = ChargerSetpoint(current_a, failsafe_a)
        self.run(wait_s)

    def plug(self):
        self.station.plug(Car(), self.now)

    def restart_box(self, crashed=False):
        stored = StoredCommands() if crashed else StoredCommands("", self.pacing.last_commands, True)
        self.pacing = Pacing()
        self.pacing.resume(stored, self.now)
        self.session = KebaSession(self.config, self.now, self.pacing)

    def times_of(self, command):
        return [at for at, text in self.sent if text == command]

    def run(self, seconds):
        end = self.now + seconds
        while True:
            if self.setpoint:
                self.session.allow(self.setpoint, self.now)
            self.station.advance(self.now)
            self._deliver()
            command, due_at = self.session.next_command(self.now)
            if due_at <= self.now:
                self._send(command)
            elif self.now >= end:
                return
            else:
                self.now = min(due_at, self.now + 1, end)

    def run_until_sent(self, command):
        """Stops at the moment when `command` next leaves."""
        for _ in range(1000):
            self.run(min(1, self.session.next_command(self.now)[1] - self.now))
            if self.sent[-1] == (self.now, command):
                return
        raise AssertionError(f"{command} was never sent")

    def _send(self, command):
        self.session.sent(command, self.now)
        excused = self._tightens_after_a_loss(command)
        self.sent.append((self.now, command))
        if self.connected:
            known = len(self.station.violations)
            self.station.receive(command.encode(), self.now)
            if excused:
                self.station.violations[known:] = [
                    violation for violation in self.station.violations[known:] if "repeated" not in violation
                ]

    def _tightens_after_a_loss(self, command):
        """If a looser value got lost, the tighter one looks like a repetition, yet it must not wait."""
        verb, value, *_ = command.split()
        if verb not in ("curr", "ena"):
            return False
        before = next((sent for sent in reversed(self.sent) if sent[1].startswith(verb)), None)
        return before and int(value) < int(before[1].split()[1]) and before not in self.station.commands

    def _deliver(self):
        self.offers.append(self.offered_a)
        for datagram in self.station.take_outgoing():
            if self.connected:
                with suppress(BadDatagram):
                    self.session.receive(datagram, self.now)


def charging(current_a=16, nameplate=None, **config):
    rig = Rig(nameplate, **config)
    rig.plug()
    rig.allow(current_a, wait_s=30)
    return rig
