"""What all Modbus drivers share: a task that identifies, polls, goes offline with a cause and comes back."""

import asyncio
import contextlib
import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

from clscore.backoff import Backoff
from clscore.causes import Cause
from steuerbox.devices.modbus.bus import ModbusError, Unit, Unreachable

log = logging.getLogger(__name__)

SETPOINT_LASTS_S = 10.0
_LONGEST_RETRY_S = 10.0


class Reading(Protocol):
    @property
    def online(self) -> bool: ...

    @property
    def problem(self) -> str | None: ...


ReadingT = TypeVar("ReadingT", bound=Reading)
SetpointT = TypeVar("SetpointT")


class Polled(ABC, Generic[ReadingT]):
    def __init__(self, unit: Unit, on_change: Callable[[], None]) -> None:
        self.unit = unit
        self._on_change = on_change
        self._wake = asyncio.Event()
        self._backoff = Backoff(longest_s=_LONGEST_RETRY_S)
        self._failed_before = False
        self._online = False
        self._cause: str | None = None
        """Why it is offline."""
        self._announced: object = None
        self._logged: str | None = None

    @abstractmethod
    def read(self) -> ReadingT: ...

    @abstractmethod
    async def _identify(self) -> None: ...

    @abstractmethod
    async def _poll(self) -> None:
        """Reads everything once."""

    @abstractmethod
    async def _step(self) -> None:
        """Does what is due next, or waits for it."""

    async def look(self) -> ReadingT:
        """Identifies the device and reads it once, without writing. Raises ModbusError."""
        await self._identify()
        await self._poll()
        self._online, self._cause = True, None
        return self.read()

    async def run(self) -> None:
        while True:
            try:
                await self._converse()
            except ModbusError as error:
                # One lost reply is no outage.
                if self._failed_before or not self._online or isinstance(error, Unreachable):
                    self._online, self._cause = False, str(error)
                self._failed_before = True
                self._announce()
                await asyncio.sleep(self._backoff.next_delay_s())
            except BaseException:
                self._online, self._cause = False, "its driver has stopped"
                raise

    async def _converse(self) -> None:
        """Starts afresh when the line breaks, since another device may answer on the next connection."""
        await self._identify()
        breaks = self.unit.bus.breaks
        while True:
            await self._step()
            self._announce()
            if self.unit.bus.breaks != breaks:
                raise ModbusError(
                    Cause(
                        "modbus.keeps-closing", "{line} keeps closing the connection", line=self.unit.bus.line
                    )
                )

    def _completed_round(self) -> None:
        self._online, self._cause, self._failed_before = True, None, False
        self._backoff.reset()

    async def _rest(self, seconds: float) -> None:
        """A new setpoint ends the rest."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._wake.wait()
        self._wake.clear()

    def _news(self, reading: ReadingT) -> object:
        """The part of a reading whose change is worth a cycle at once."""
        return (reading.online, reading.problem)

    def _announce(self) -> None:
        reading = self.read()
        if reading.problem and reading.problem != self._logged:
            log.warning("%s: %s", self.unit, reading.problem)
        self._logged = reading.problem
        if (news := self._news(reading)) != self._announced:
            self._announced = news
            self._on_change()


class Controlled(Polled[ReadingT], Generic[ReadingT, SetpointT]):
    def __init__(self, unit: Unit, on_change: Callable[[], None]) -> None:
        super().__init__(unit, on_change)
        self._latest: SetpointT | None = None
        self._latest_until = -math.inf

    def allow(self, setpoint: SetpointT) -> None:
        if setpoint != self._setpoint:
            self._wake.set()
        self._latest, self._latest_until = setpoint, time.monotonic() + SETPOINT_LASTS_S

    @property
    def _setpoint(self) -> SetpointT | None:
        """None once the cycle has stopped, so that the device's own watchdog takes over."""
        return self._latest if time.monotonic() < self._latest_until else None
