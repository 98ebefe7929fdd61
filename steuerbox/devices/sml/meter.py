"""The grid meter behind a reading head, on a serial port or a network bridge."""

import asyncio
import contextlib
import logging
import os
import time

from clscore.address import Address
from clscore.causes import NO_ANSWER, Cause, at_place
from steuerbox.config.modbus import Line
from steuerbox.devices.modbus.transport import Transport, Unreachable, open_transport
from steuerbox.devices.sml.descriptor import SmlMeterSettings
from steuerbox.devices.sml.elements import SmlError
from steuerbox.devices.sml.frames import FrameReader
from steuerbox.devices.sml.registers import PIN_HINT, Registers
from steuerbox.model.readings import MeterReading

log = logging.getLogger(__name__)

STALE_S = 10.0
"""Meters send every one to four seconds."""
_RETRY_S = 2.0


class SmlMeter:
    def __init__(self, settings: SmlMeterSettings) -> None:
        self._line = Line(settings.address or str(settings.serial_port), rtu=False, baud=settings.baud)
        self._reading = MeterReading(
            problem=Cause("sml.nothing-yet", "{line}: nothing has been read yet", line=self._line)
        )

    def read(self) -> MeterReading:
        return self._reading

    async def run(self) -> None:
        while True:
            try:
                with contextlib.closing(await self._open()) as transport:
                    cause = await self._listen(transport.reader)
                self._show(MeterReading(problem=at_place(self._line, cause)))
            except Unreachable as error:
                self._show(MeterReading(problem=str(error)))
            await asyncio.sleep(_RETRY_S)

    async def _open(self) -> Transport:
        if not isinstance(place := self._line.place, Address):
            return await open_transport(self._line)
        try:
            async with asyncio.timeout(STALE_S):
                reader, writer = await asyncio.open_connection(place.host, place.port)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else NO_ANSWER
            raise Unreachable(
                Cause(
                    "sml.bridge-unreachable",
                    "{place}: {cause}; check the bridge's power, address and port",
                    place=place,
                    cause=cause,
                )
            ) from None
        return Transport(reader, writer.write, writer.close)

    async def _listen(self, reader: asyncio.StreamReader) -> str:
        """Returns why no more frames come."""
        frames, has_heard = FrameReader(), False
        try:
            async with asyncio.timeout(STALE_S) as deadline:
                while data := await reader.read(4096):
                    has_heard = True
                    for content in frames.feed(data):
                        with contextlib.suppress(SmlError):
                            self._show(_reading_of(Registers.of(content)))
                            deadline.reschedule(asyncio.get_running_loop().time() + STALE_S)
                            frames.damaged, has_heard = 0, False
        except TimeoutError:
            if frames.damaged:
                return Cause(
                    "sml.damaged",
                    "its frames arrive damaged; centre the reading head, and shield it from light",
                )
            if has_heard:
                return Cause(
                    "sml.not-sml", "what arrives is not SML; check baud, and that the meter speaks SML"
                )
            return Cause(
                "sml.silent", "the meter sends nothing; check that the reading head sits the right way up"
            )
        except OSError:
            pass
        return Cause("sml.connection-lost", "the connection was lost")

    def _show(self, reading: MeterReading) -> None:
        if reading.problem and reading.problem != self._reading.problem:
            log.warning("meter: %s", reading.problem)
        self._reading = reading


def _reading_of(registers: Registers) -> MeterReading:
    power_w, problem = registers.power_w, None
    if power_w is None:
        problem = (
            PIN_HINT
            if registers.needs_pin
            else Cause("sml.no-power", 'the meter sends no power; set "InF" to on in its menu')
        )
    return MeterReading(
        online=True,
        problem=problem,
        power_w=None if power_w is None else float(power_w),
        currents_a=registers.currents_a,
        import_wh=registers.import_wh,
        export_wh=registers.export_wh,
        measured_at_s=time.monotonic(),
    )
