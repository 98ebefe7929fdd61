"""The connection to the broker of a CLS.EEDI backend, through a channel of its own."""

import contextlib
from collections.abc import AsyncIterator

from clscore.channel.source import channel_source
from clscore.mqtt import MqttConnection, connect_mqtt
from steuerbox.config.integrations import EediSettings
from steuerbox.integrations.backend.link import ChannelLink

_MOST_PACKET_BYTES = 128 * 1024


class EediLink(ChannelLink):
    def __init__(self, box_id: str, settings: EediSettings) -> None:
        super().__init__("the CLS.EEDI backend", channel_source(settings.channel))
        self.name = settings.client_id or box_id
        self.to_box, self.from_box = settings.topics(box_id)
        self._settings = settings

    @contextlib.asynccontextmanager
    async def _connect(self) -> AsyncIterator[MqttConnection]:
        async with (
            self._channel_as_socket() as path,
            connect_mqtt(
                path,
                self.name,
                username=self._settings.username,
                password=self._settings.password,
                keepalive_s=self._settings.keepalive_s,
                most_packet_bytes=_MOST_PACKET_BYTES,
            ) as connection,
        ):
            await connection.subscribe([self.to_box], qos=1)
            yield connection
