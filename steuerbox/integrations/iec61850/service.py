"""Serves MMS on loopback, and offers that through the channel. Everything runs on the event loop."""

import asyncio
import contextlib
import logging

from clscore.address import Address
from clscore.channel.settings import DIALLED_BY_BOX
from clscore.channel.source import channel_source
from clscore.channel.streams import hang_up, listening
from clscore.channel.tunnel import offer_server
from clscore.errors import Failure
from steuerbox.config.integrations import Iec61850Settings
from steuerbox.control.cycle import Decision
from steuerbox.integrations.iec61850.schedule import DEVICES, NODES
from steuerbox.integrations.iec61850.schedules import Schedules
from steuerbox.integrations.iec61850.server import Server
from steuerbox.integrations.iec61850.session import Session
from steuerbox.integrations.iec61850.status import Status
from steuerbox.integrations.local_commands import LocalCommands
from steuerbox.integrations.refusals import RefusalLog
from steuerbox.model.problems import Problems
from steuerbox.model.snapshot import Snapshot
from steuerbox.store.database import Database

log = logging.getLogger(__name__)

MOST_CLIENTS = 8
"""A further one drives out the oldest."""
_MESSAGE_WITHIN_S = 30.0
_CATCH_UP_EVERY_S = 30.0
_RETRY_S = 10.0
_LINGER_S = 2.0
_READ_BYTES = 1024


class Iec61850:
    def __init__(
        self, settings: Iec61850Settings, commands: LocalCommands, database: Database, problems: Problems
    ) -> None:
        self.address: Address | None = None
        """Once it listens."""
        self._problems = problems
        self._settings = settings
        self._source = channel_source(settings.channel, one_at_a_time=False) if settings.channel else None
        self._writable = {f"{DEVICES[target]}/{node}" for target in settings.writable for node in NODES}
        self._schedules = Schedules(commands, database, self._writable)
        self._refusals = RefusalLog(commands.source)
        self._clients: list[asyncio.StreamWriter] = []
        self._cycle: tuple[Snapshot, Decision] | None = None

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_up())
            tasks.create_task(self._serve())

    def note_cycle(self, snapshot: Snapshot, decision: Decision) -> None:
        self._cycle = snapshot, decision

    async def _keep_up(self) -> None:
        while True:
            self._report("iec61850.schedules", self._schedules.catch_up())
            await asyncio.sleep(_CATCH_UP_EVERY_S)

    async def _serve(self) -> None:
        # Building the model takes a moment, and limits do not wait for it.
        server = await asyncio.to_thread(Server, self._schedules, self._writable, self._refusals.note)
        for reference, schedule in self._schedules.by_reference.items():
            server.show(reference, schedule.settings)
        status = Status(server.model, self._schedules)

        async def talk(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            await self._talk(Session(server, self._refusals.note), status, reader, writer)

        while True:
            try:
                async with listening(self._settings.listen, talk) as self.address:
                    self._report("iec61850.listen", None)
                    await self._offer(self.address)
            except Failure as failure:
                self._report("iec61850.listen", str(failure))
                await asyncio.sleep(_RETRY_S)

    async def _offer(self, address: Address) -> None:
        if self._source is None or self._settings.channel is None:
            await asyncio.Event().wait()
        else:
            async with contextlib.aclosing(self._source):
                standing = self._settings.channel.mode in DIALLED_BY_BOX
                await offer_server(self._source, address, _LINGER_S, standing=standing)

    async def _talk(
        self, session: Session, status: Status, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self._clients.append(writer)
        if len(self._clients) > MOST_CLIENTS:
            self._refusals.note(f"to keep more than {MOST_CLIENTS} connections; the oldest is closed")
            hang_up(self._clients.pop(0))
        try:
            while not session.has_ended:
                async with asyncio.timeout(_MESSAGE_WITHIN_S if session.is_midway else None):
                    data = await reader.read(_READ_BYTES)
                if not data:
                    break
                # Only on demand, so that an idle box does no work for it.
                if self._cycle is not None:
                    status.show(*self._cycle)
                    self._cycle = None
                answer = session.receive(data)
                self._schedules.save()
                writer.write(answer)
                async with asyncio.timeout(_MESSAGE_WITHIN_S):
                    await writer.drain()
                await asyncio.sleep(0)  # a flood must not starve the cycle
        except TimeoutError:
            self._refusals.note(f"a client that has stalled for {_MESSAGE_WITHIN_S:g} s within a message")
        except Failure as failure:
            self._refusals.note(str(failure))
        except OSError as error:
            log.debug("an MMS connection has ended: %s", error)
        finally:
            if writer in self._clients:
                self._clients.remove(writer)

    def _report(self, part: str, problem: str | None) -> None:
        if self._problems.report(part, problem):
            log.error("%s: %s", part, problem)
