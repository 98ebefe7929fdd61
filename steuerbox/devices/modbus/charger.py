"""The Charger for every wallbox that has a register map. A new limit waits for one request at most."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from steuerbox.devices.modbus.bus import RegisterRefused, Unit
from steuerbox.devices.modbus.descriptor import ModbusChargerSettings
from steuerbox.devices.modbus.keeper import Goal
from steuerbox.devices.modbus.polling import Controlled
from steuerbox.devices.modbus.registers import Block, blocks_of
from steuerbox.devices.modbus.schema import ChargerMap
from steuerbox.devices.modbus.station import Station
from steuerbox.devices.modbus.values import identify, read_one, refresh
from steuerbox.devices.uptime import last_run_ended_by_s
from steuerbox.model.readings import ChargerReading
from steuerbox.model.setpoints import ChargerSetpoint

POLL_S = 2.0
SLOW_POLL_S = 10.0


class ModbusCharger(Controlled[ChargerReading, ChargerSetpoint]):
    def __init__(
        self, unit: Unit, device: ChargerMap, settings: ModbusChargerSettings, on_change: Callable[[], None]
    ) -> None:
        super().__init__(unit, on_change)
        self.serial: str | None = None
        self._map = device
        self._settings = settings
        self._station = Station(device, settings)
        self._fast: list[Block] = []
        self._slow: list[Block] = []
        self._round: deque[Block] = deque()
        self._polled_at = self._slowly_polled_at = -math.inf
        # A make's gap between two writes also holds across a restart of the box.
        self._written_at = last_run_ended_by_s()
        self._reading = ChargerReading()

    def read(self) -> ChargerReading:
        if self._online:
            return replace(self._reading, serial=self.serial)
        return ChargerReading(problem=self._cause, failsafe_a=self._station.failsafe_a)

    async def _identify(self) -> None:
        while self._must_be_silent():
            await self._be_silent()
        device, station = self._map, self._station
        self.serial = await identify(self.unit, device, self._settings.serial)
        station.meter = device.meter
        for variant in device.meter_variants:
            if variant.when.holds(await read_one(self.unit, variant.when)):
                station.meter = variant
                break
        if device.phases and self._settings.phase_switching:
            needs = device.phases.needs
            station.can_switch = needs is None or needs.holds(await read_one(self.unit, needs))
        self._fast = blocks_of(station.fast_registers(), device.line.longest_read)
        self._slow = blocks_of(station.slow_registers(), device.line.longest_read)
        station.keeper.distrust()
        if not self._online:
            station.values.forget()
        # First, so that no stored setting is written before it has been read.
        for block in self._slow:
            await refresh(self.unit, block, station.values)
        self._slowly_polled_at = time.monotonic()
        self._round = deque(self._fast)

    async def _poll(self) -> None:
        for block in self._fast:
            await refresh(self.unit, block, self._station.values)
        self._review()

    async def _step(self) -> None:
        if self._must_be_silent():
            await self._be_silent()
            return
        now, setpoint = time.monotonic(), self._setpoint
        writable_at = self._written_at + self._map.line.write_gap_s
        if setpoint and now >= writable_at and (goal := self._station.next_write(setpoint, now)):
            await self._write(goal)
        elif self._round:
            await refresh(self.unit, self._round.popleft(), self._station.values)
            if not self._round:
                self._review()
                self._completed_round()
        elif now >= self._polled_at + POLL_S:
            self._begin_round(now)
        else:
            await self._rest(
                min(self._polled_at + POLL_S, writable_at if writable_at > now else math.inf) - now
            )
        await self.unit.rested()

    def _begin_round(self, now: float) -> None:
        self._polled_at = now
        self._round.extend(self._fast)
        if now >= self._slowly_polled_at + SLOW_POLL_S:
            self._slowly_polled_at = now
            self._round.extend(self._slow)

    async def _write(self, goal: Goal) -> None:
        refusal = None
        try:
            words = goal.target.encode(goal.value)
            await self.unit.write(goal.target.address, words, as_block=self._map.line.function_16)
        except RegisterRefused as error:
            refusal = error.reason
        finally:
            self._written_at = time.monotonic()
        self._station.written(goal, self._written_at, refusal)
        if goal.witness:
            await refresh(self.unit, blocks_of([goal.witness], 1)[0], self._station.values)
        self._review()

    def _review(self) -> None:
        self._station.review(time.monotonic())
        self._reading = self._station.reading()

    def _must_be_silent(self) -> bool:
        """Once the cycle has stopped, even a read would keep some stations from falling back."""
        has_stopped = self._latest is not None and self._setpoint is None
        return has_stopped and self._map.watchdog is not None and self._map.watchdog.fed_by_reads

    async def _be_silent(self) -> None:
        self._online, self._cause = False, "left to its watchdog, as the control cycle has stopped"
        await self._rest(POLL_S)

    def _news(self, reading: ChargerReading) -> object:
        return replace(reading, power_w=None, currents_a=None, meter_wh=None, measured_at_s=None)
