"""Opens the broker that the configuration asks for."""

import contextlib
from collections.abc import AsyncIterator, Iterable
from pathlib import Path

from clscore.errors import InputError
from emt_backend.broker.base import Broker
from emt_backend.broker.logins import Logins
from emt_backend.broker.mosquitto import Mosquitto
from emt_backend.broker.nats import EmbeddedNats
from emt_backend.broker.settings import BrokerSettings, ClusterSettings


@contextlib.asynccontextmanager
async def open_broker(
    settings: BrokerSettings,
    state_dir: Path,
    box_ids: Iterable[str] = (),
    cluster: ClusterSettings | None = None,
) -> AsyncIterator[Broker]:
    """Yields once the backend and these boxes can log in."""
    try:
        state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{state_dir}: cannot be made: {error.strerror}") from None
    logins = Logins.from_file(settings.secret_file or state_dir / "broker.secret")
    broker: Broker
    if settings.password_file is None:
        broker = EmbeddedNats(settings.address, logins, box_ids, state_dir / "nats", cluster)
    else:
        broker = Mosquitto(settings.address, logins, box_ids, settings.password_file, settings.reload_command)
    async with broker.running():
        yield broker
