"""A station's end of OCPP-J: frames, one open call at a time, and the published schemas."""

import asyncio
import itertools
import json
from collections.abc import Callable
from decimal import Decimal
from functools import cache
from importlib.resources import files
from typing import Any

from jsonschema import Draft4Validator  # type: ignore[import-untyped]
from websockets.asyncio.client import ClientConnection

from clslab.devices.ocpp.profiles import Payload

_CALL, _RESULT, _ERROR = 2, 3, 4
_ANSWER_S = 20


class Link:
    def __init__(self, answer: Callable[[str, Payload], Payload | None], violations: list[str]) -> None:
        self.requests_to_lose = self.replies_to_lose = self.replies_to_double = 0
        self.heard: list[tuple[str, Payload]] = []
        """The latest requests."""
        self._answer = answer
        self._violations = violations
        self._ids = map(str, itertools.count())
        self._open: dict[str, asyncio.Future[Payload | None]] = {}

    async def call(self, connection: ClientConnection, action: str, payload: Payload) -> Payload | None:
        """None if the answer is an error. Raises TimeoutError."""
        self._open = {(call_id := next(self._ids)): asyncio.get_running_loop().create_future()}
        await connection.send(json.dumps([_CALL, call_id, action, payload]))
        async with asyncio.timeout(_ANSWER_S):
            result = await self._open[call_id]
        return result if result is not None and self._is_valid(f"{action}Response", result) else None

    async def listen(self, connection: ClientConnection) -> None:
        while True:
            # As decimals, since the schemas want multiples of 0.1.
            kind, call_id, *rest = json.loads(await connection.recv(), parse_float=Decimal)
            if kind == _CALL:
                await self._reply(connection, call_id, *rest)
            elif (waiting := self._open.get(call_id)) and not waiting.done():
                waiting.set_result(rest[0] if kind == _RESULT else None)

    async def _reply(self, connection: ClientConnection, call_id: str, action: str, payload: Payload) -> None:
        if self.requests_to_lose:
            self.requests_to_lose -= 1
            return
        self.heard = [*self.heard[-199:], (action, payload)]
        reply = [_ERROR, call_id, "FormationViolation", "", {}]
        if self._is_valid(action, payload):
            result = self._answer(action, payload)
            reply = (
                [_ERROR, call_id, "NotSupported", "", {}] if result is None else [_RESULT, call_id, result]
            )
        if self.replies_to_lose:
            self.replies_to_lose -= 1
            return
        await connection.send(json.dumps(reply))
        if self.replies_to_double:
            self.replies_to_double -= 1
            await connection.send(json.dumps(reply))

    def _is_valid(self, name: str, payload: Payload) -> bool:
        errors = [f"{name}: {error.message}" for error in _validator(name).iter_errors(payload)]
        self._violations += errors
        return not errors


@cache
def _validator(name: str) -> Any:
    text = (files("ocpp") / "v16" / "schemas" / f"{name}.json").read_text("utf-8-sig")
    return Draft4Validator(json.loads(text, parse_float=Decimal))
