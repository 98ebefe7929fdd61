"""The two uses of NATS: the MQTT broker inside a process of the backend, and a node of the cluster."""

import logging
import re
import shutil
from collections.abc import Iterable
from pathlib import Path

from clscore.address import Address
from emt_backend.broker.base import Broker
from emt_backend.broker.logins import CLUSTER_USER, Logins
from emt_backend.broker.nats_config import nats_config, node_config, uplink_config
from emt_backend.broker.nats_process import NatsProcess
from emt_backend.broker.settings import ClusterSettings

log = logging.getLogger(__name__)

_LISTENING = re.compile(r"\[INF\] Listening for MQTT clients on \S+:(\d+)$")
_READY = re.compile(r"\[INF\] Listening for route connections")
_LINKED = re.compile(r"\[INF\] (\S+) - lid:\d+ - JetStream using domains")
"""Unlike "Leafnode connection created", this follows the login."""
_UNLINKED = re.compile(r"\[INF\] (\S+) - lid:\d+ - Leafnode connection closed")


class EmbeddedNats(NatsProcess, Broker):
    def __init__(
        self,
        address: Address,
        logins: Logins,
        box_ids: Iterable[str],
        folder: Path,
        cluster: ClusterSettings | None = None,
    ) -> None:
        NatsProcess.__init__(self, folder, _LISTENING)
        Broker.__init__(self, address, logins, box_ids)
        self._listen = address
        self._uplink = uplink_config(cluster, logins.for_user(CLUSTER_USER)) if cluster else {}
        self._links_made = 0

    def _config(self) -> str:
        return nats_config(self._listen, self._folder, self.backend_login, self._admitted, self._uplink)

    def _before_start(self) -> None:
        # A restart keeps the port that the first start picked; a reload must not name another.
        self._listen = self.address
        self.link = None
        if self._uplink:  # the next channel of a box may end at another head end, so no session is kept
            shutil.rmtree(self._folder / "jetstream", ignore_errors=True)

    def _on_line(self, line: str) -> None:
        if listening := _LISTENING.match(line):
            self.address = Address(self._listen.host, int(listening[1]))
        elif linked := _LINKED.match(line):
            self._links_made += 1
            self.link = self._links_made
            log.info("linked to the cluster at %s", linked[1])
        elif (unlinked := _UNLINKED.match(line)) and self.link is not None:
            self.link = None
            log.warning("the link to the cluster at %s has ended", unlinked[1])

    async def _apply(self) -> None:
        await self.reload()


class ClusterNode(NatsProcess):
    def __init__(self, cluster: ClusterSettings, name: str, logins: Logins, folder: Path) -> None:
        super().__init__(folder, _READY)
        self._text = node_config(cluster, name, logins.for_user(CLUSTER_USER))

    def _config(self) -> str:
        return self._text
