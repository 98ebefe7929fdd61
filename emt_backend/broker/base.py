"""What the backend and the head end need from any broker."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import AbstractAsyncContextManager

from clscore.address import Address
from emt_backend.broker.logins import BACKEND_USER, Login, Logins


class Broker(ABC):
    def __init__(self, address: Address, logins: Logins, box_ids: Iterable[str]) -> None:
        self.address = address
        self.backend_login = logins.for_user(BACKEND_USER)
        self.link: int | None = None
        """Numbers the links to a cluster; None while there is none. Between two, messages were lost."""
        self._logins = logins
        self._admitted = self._box_logins(box_ids)
        self._changing = asyncio.Lock()

    def box_login(self, box_id: str) -> Login:
        return self._logins.for_box(box_id)

    async def admit(self, box_ids: Iterable[str]) -> None:
        """Exactly these boxes may log in once this returns. Those that stay keep their connections."""
        async with self._changing:
            self._admitted = self._box_logins(box_ids)
            await self._apply()

    def _box_logins(self, box_ids: Iterable[str]) -> list[Login]:
        return [self.box_login(box_id) for box_id in sorted(set(box_ids))]

    @abstractmethod
    def running(self) -> AbstractAsyncContextManager[None]:
        """The broker takes logins inside this context."""

    @abstractmethod
    async def _apply(self) -> None:
        """Puts `_admitted` into force, or raises Failure."""
