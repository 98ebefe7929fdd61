"""The doctor's report, and the Unix socket by which the command gets it from a running box."""

import asyncio
import contextlib
import os
from collections.abc import Awaitable, Callable, Iterator
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, computed_field, model_validator

from clscore.causes import Coded, coded
from clscore.channel.errors import describe_os_error
from clscore.errors import Failure

StepName = Literal["certificates", "tcp", "socks", "tls", "profile", "mqtt", "time", "devices", "box"]
State = Literal["ok", "warning", "failed", "skipped"]

_NAME = "doctor.sock"
_LONGEST_PATH = 100
_ANSWER_TIMEOUT_S = 120.0


class CheckResult(BaseModel, frozen=True):
    name: StepName
    state: State
    detail: str
    device: str | None = None
    """Each device is a step of its own."""
    todo: str | None = None
    """What the installer can do."""
    ask_gwa: str | None = None
    """What to ask the gateway administrator."""
    causes: dict[str, Coded] = {}
    """By the name of a text above, so that its code outlasts the model and the service's socket."""

    @model_validator(mode="before")
    @classmethod
    def _keep_codes(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {"causes": {name: parts for name, text in given.items() if (parts := coded(text))}} | given


class Report(BaseModel, frozen=True):
    v: Literal[1] = 1
    steps: list[CheckResult]
    is_from_service: bool
    uses_next_certificate: bool = False
    trace: list[str] = []

    @computed_field  # type: ignore[prop-decorator]
    @property
    def ok(self) -> bool:
        return self.first_failure is None

    @property
    def first_failure(self) -> CheckResult | None:
        return next((step for step in self.steps if step.state == "failed"), None)


async def serve_reports(state_dir: Path, examine: Callable[[], Awaitable[Report]]) -> None:
    """Runs until cancelled. Each connection gets one report; nothing is read from it."""
    one_at_a_time = asyncio.Lock()

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(OSError):
            async with one_at_a_time:
                writer.write((await examine()).model_dump_json().encode())
            await writer.drain()

    with _short_path(state_dir) as path:
        server = await asyncio.start_unix_server(answer, path)
        path.chmod(0o600)
    try:
        await asyncio.Event().wait()
    finally:
        server.close()
        (state_dir / _NAME).unlink(missing_ok=True)


async def ask_service(state_dir: Path) -> Report | None:
    """None if no service runs on this folder."""
    try:
        async with asyncio.timeout(_ANSWER_TIMEOUT_S):
            with _short_path(state_dir) as path:
                reader, writer = await asyncio.open_unix_connection(path)
            with contextlib.closing(writer):
                return Report.model_validate_json(await reader.read())
    except (FileNotFoundError, ConnectionRefusedError):
        return None
    except (TimeoutError, ValueError):
        raise Failure(f"{state_dir}: the service runs, but gave no report; see its log") from None
    except OSError as error:
        raise Failure(f"{state_dir}: {describe_os_error(error)}; run this as the service's user") from None


@contextlib.contextmanager
def _short_path(state_dir: Path) -> Iterator[Path]:
    """The kernel takes only short paths for a socket."""
    if len(bytes(state_dir / _NAME)) <= _LONGEST_PATH:
        yield state_dir / _NAME
        return
    folder = os.open(state_dir, os.O_RDONLY)
    try:
        yield Path(f"/proc/self/fd/{folder}/{_NAME}")
    finally:
        os.close(folder)
