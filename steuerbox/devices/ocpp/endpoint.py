"""The central system's end of one connection: the `ocpp` library, with a handler for each message."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from typing import Any

from ocpp.exceptions import FormationViolationError, InternalError, OCPPError
from ocpp.routing import on
from ocpp.v16 import ChargePoint, call_result
from pydantic import ValidationError

from clscore.validation import explain
from steuerbox.devices.ocpp import wire
from steuerbox.devices.ocpp.profiles import time_text
from steuerbox.devices.ocpp.station import Station

log = logging.getLogger(__name__)

ANSWER_TIMEOUT_S = 10
_HEARTBEAT_S = 60
_MOST_UNASKED_ANSWERS = 16
# The library logs a traceback, and the whole message, for each mistake of a station.
_SILENT = logging.Logger(__name__, logging.CRITICAL)


class NotOcpp(Exception):
    """The peer cannot be talked to."""


def _handles(action: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    decorator: Callable[[Callable[..., Any]], Callable[..., Any]] = on(action, skip_schema_validation=True)
    return decorator


class Endpoint(ChargePoint):  # type: ignore[misc]
    """Handlers never wait for a call of ours: many stations answer none until they have their reply."""

    def __init__(self, station_id: str, connection: Any, station: Station) -> None:
        super().__init__(station_id, connection, response_timeout=ANSWER_TIMEOUT_S, logger=_SILENT)
        self.boots = 0
        self._station = station

    async def take(self, message: str | bytes) -> None:
        try:
            await self.route_message(message)
        except (TypeError, ValueError, KeyError, RecursionError):
            raise NotOcpp("the station sent something that is not OCPP 1.6J") from None
        if self._response_queue.qsize() > _MOST_UNASKED_ANSWERS:
            raise NotOcpp("the station keeps answering what was not asked")

    async def ask(self, request: object) -> Any:
        """None if the station answers with an error, or unreadably. Raises TimeoutError."""
        with contextlib.suppress(OCPPError, TypeError):
            return await self.call(request, skip_schema_validation=True)
        return None

    async def status_of(self, request: object) -> str:
        return str(getattr(await self.ask(request), "status", "an error"))[:40]

    @_handles("BootNotification")
    def on_boot(self, **_: Any) -> object:
        self.boots += 1
        self._station.clock_ahead_s = 0.0
        for charger in self._station.chargers.values():
            charger.rebooted()
        return call_result.BootNotification(time_text(time.time()), _HEARTBEAT_S, "Accepted")

    @_handles("Heartbeat")
    def on_heartbeat(self, **_: Any) -> object:
        return call_result.Heartbeat(time_text(time.time()))

    @_handles("StatusNotification")
    def on_status(self, **fields: Any) -> object:
        with self._reported("StatusNotification"):
            self._station.take_status(wire.Status(**fields))
        return call_result.StatusNotification()

    @_handles("Authorize")
    def on_authorize(self, **fields: Any) -> object:
        with self._reported("Authorize"):
            return call_result.Authorize(_tag_info(self._station.authorize(wire.Authorize(**fields).id_tag)))

    @_handles("StartTransaction")
    def on_start(self, **fields: Any) -> object:
        with self._reported("StartTransaction"):
            transaction, is_allowed = self._station.start(wire.Start(**fields))
        return call_result.StartTransaction(transaction, _tag_info(is_allowed))

    @_handles("StopTransaction")
    def on_stop(self, **fields: Any) -> object:
        with self._reported("StopTransaction"):
            self._station.stop(wire.Stop(**fields))
        return call_result.StopTransaction()

    @_handles("MeterValues")
    def on_values(self, **fields: Any) -> object:
        with self._reported("MeterValues"):
            self._station.take_values(wire.MeterValues(**fields))
        return call_result.MeterValues()

    @_handles("DataTransfer")
    def on_data(self, **fields: Any) -> object:
        with self._reported("DataTransfer"):
            if wire.DataTransfer(**fields).message_id != "setMeterConfiguration":
                return call_result.DataTransfer("UnknownVendorId")
            self._station.take_keys(wire.MeterKeys(**fields))
        return call_result.DataTransfer("Accepted")

    @_handles("DiagnosticsStatusNotification")
    def on_diagnostics(self, **_: Any) -> object:
        return call_result.DiagnosticsStatusNotification()

    @_handles("FirmwareStatusNotification")
    def on_firmware(self, **_: Any) -> object:
        return call_result.FirmwareStatusNotification()

    @_handles("SecurityEventNotification")
    def on_security_event(self, **_: Any) -> object:
        return call_result.SecurityEventNotification()

    @contextlib.contextmanager
    def _reported(self, action: str) -> Iterator[None]:
        try:
            yield
        except ValidationError as error:
            cause = explain(error)[0]
            log.warning("station %s sent a malformed %s: %s", self.id, action, cause)
            raise FormationViolationError(cause) from None
        except Exception as error:
            log.error("station %s: its %s could not be taken: %s", self.id, action, error)
            raise InternalError from None


def _tag_info(is_allowed: bool) -> Any:
    return {"status": "Accepted" if is_allowed else "Invalid"}
