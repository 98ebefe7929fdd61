"""The WebSocket server to which stations connect, and their logins."""

import asyncio
import base64
import contextlib
import logging
import os
from collections.abc import Callable
from http import HTTPStatus
from urllib.parse import unquote

from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from clscore.causes import Cause
from steuerbox.devices.ocpp.connector import OcppCharger, StoredTransaction
from steuerbox.devices.ocpp.descriptor import OcppChargerSettings, OcppServerSettings
from steuerbox.devices.ocpp.endpoint import NotOcpp
from steuerbox.devices.ocpp.session import Session
from steuerbox.devices.ocpp.station import Hooks, Station

log = logging.getLogger(__name__)

MAX_MESSAGE_BYTES = 256 * 1024
_SUBPROTOCOL = Subprotocol("ocpp1.6")
_RETRY_LISTEN_S = 5.0
_PING_S = 20.0


class CentralSystem:
    def __init__(self, settings: OcppServerSettings, hooks: Hooks, on_change: Callable[[], None]) -> None:
        self._hooks = hooks
        self.chargers: dict[str, OcppCharger] = {}
        self._listen = settings.listen
        self._on_change = on_change
        self._stations: dict[str, Station] = {}
        self._sessions: dict[str, asyncio.Task[None]] = {}

    def charger(
        self, name: str, settings: OcppChargerSettings, stored: StoredTransaction | None = None
    ) -> OcppCharger:
        station = self._stations.setdefault(settings.station_id, Station(settings.password, self._hooks))
        charger = OcppCharger(name, settings, self._on_change)
        charger.memory = stored or charger.memory
        self.chargers[name] = station.chargers[settings.connector] = charger
        return charger

    async def run(self) -> None:
        # Every stray request to the port would otherwise be logged with a traceback.
        quiet = logging.getLogger(f"{__name__}.websockets")
        quiet.setLevel(logging.CRITICAL)
        while True:
            try:
                server = await serve(
                    self._serve,
                    self._listen.host,
                    self._listen.port,
                    subprotocols=[_SUBPROTOCOL],
                    process_request=self._check_login,
                    compression=None,
                    server_header=None,
                    max_size=MAX_MESSAGE_BYTES,
                    ping_interval=_PING_S,
                    ping_timeout=_PING_S,
                    close_timeout=1,
                    logger=quiet,
                )
                break
            except OSError as error:
                cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
                self._tell_absent(f"the box cannot listen on {self._listen} ({cause}); check ocpp.listen")
                await asyncio.sleep(_RETRY_LISTEN_S)
        for station_id, station in self._stations.items():
            station.set_offline(
                Cause(
                    "ocpp.waiting",
                    "waiting for the station to connect to ws://{address}/{station}",
                    address=self._listen,
                    station=station_id,
                )
            )
        async with server:
            await asyncio.get_running_loop().create_future()

    def _tell_absent(self, cause: str, only: str | None = None) -> None:
        for station_id, station in self._stations.items():
            if station_id not in self._sessions and only in (None, station_id):
                station.set_offline(cause)

    def _check_login(self, connection: ServerConnection, request: Request) -> Response | None:
        station_id = _station_id(request)
        if (station := self._stations.get(station_id)) is None:
            if "Sec-WebSocket-Protocol" in request.headers:
                self._tell_absent(
                    Cause(
                        "ocpp.unknown-station",
                        "not connected; a station called {station} tried: check station_id",
                        station=repr(station_id[:48]),
                    )
                )
            return connection.respond(HTTPStatus.NOT_FOUND, "No such station.\n")
        if not station.admits(_password(request, station_id)):
            self._tell_absent(
                Cause(
                    "ocpp.wrong-password",
                    "the station's password is wrong or missing; its user name is its id",
                ),
                station_id,
            )
            response = connection.respond(HTTPStatus.UNAUTHORIZED, "Wrong password.\n")
            response.headers["WWW-Authenticate"] = 'Basic realm="OCPP"'
            return response
        if _SUBPROTOCOL not in ",".join(request.headers.get_all("Sec-WebSocket-Protocol")):
            self._tell_absent(
                Cause(
                    "ocpp.wrong-protocol", "the station does not offer OCPP 1.6J; choose it in the station"
                ),
                station_id,
            )
        return None

    async def _serve(self, connection: ServerConnection) -> None:
        assert connection.request is not None
        station_id = _station_id(connection.request)
        station = self._stations[station_id]
        # A station that lost power never closed its old connection.
        if old := self._sessions.get(station_id):
            old.cancel()
        self._sessions[station_id] = own = asyncio.create_task(Session(station_id, connection, station).run())
        await asyncio.wait([own])
        cause = None if own.cancelled() else _cause(own.exception())
        if self._sessions.get(station_id) is own:
            del self._sessions[station_id]
            station.set_offline(cause or "the box is stopping")


def _station_id(request: Request) -> str:
    return unquote(request.path.partition("?")[0].rstrip("/").rpartition("/")[2])


def _password(request: Request, station_id: str) -> bytes | None:
    for header in request.headers.get_all("Authorization")[:1]:
        scheme, _, encoded = header.partition(" ")
        with contextlib.suppress(ValueError):
            user, _, password = base64.b64decode(encoded).partition(b":")
            if scheme.lower() == "basic" and user == station_id.encode():
                return password
    return None


def _cause(error: BaseException | None) -> str:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, ConnectionClosed):
        is_too_large = error.sent is not None and error.sent.code == 1009
        return (
            "the station sent too large a message"
            if is_too_large
            else Cause("ocpp.connection-lost", "the connection to the station was lost")
        )
    if isinstance(error, TimeoutError):
        return Cause("ocpp.silent", "the station is connected, but answers no request; restart it")
    if not isinstance(error, NotOcpp):
        log.error("an OCPP connection has failed", exc_info=error)
    return str(error)
