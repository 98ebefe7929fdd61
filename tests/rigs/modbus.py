"""Modbus drivers and simulators on real sockets. Use them with the `fast_time` fixture."""

import asyncio
import time

from clscore.address import Address
from clslab.devices.modbus.makes import MAKES
from steuerbox.devices.modbus.descriptor import ModbusChargerSettings
from steuerbox.devices.modbus.drivers import ModbusDrivers
from tests.rigs.charger_contract import Bench

ANY_PORT = Address("127.0.0.1", 0)


class Lab:
    def __init__(self, start, maps_dir=None):
        self.start = start
        self.drivers = start(ModbusDrivers(maps_dir, lambda: None))

    async def serve(self, device):
        await self.start(device).server.ready.wait()
        return device

    def charger(self, model, name="a", **settings):
        return self.start(
            self.drivers.charger(name, ModbusChargerSettings(driver="modbus", model=model, **settings))
        )

    async def bench(self, make, traits=(), **settings):
        station = MAKES[make](ANY_PORT, rtu=settings.get("framing") == "rtu")
        vars(station).update(traits)
        await self.serve(station)
        charger = self.charger(make, address=station.server.listen, **settings)
        return Bench(charger, station, falls_to_a=0 if make == "abb-terra-ac" else 6)


async def until(condition, driver=None, setpoint=None, within_s=60):
    """Repeats the setpoint, as the cycle does."""
    end = time.monotonic() + within_s
    while True:
        if setpoint:
            driver.allow(setpoint)
        await asyncio.sleep(1)
        if condition():
            return
        assert time.monotonic() < end, driver and driver.read()
