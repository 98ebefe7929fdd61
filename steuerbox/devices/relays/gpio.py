"""Lines of a Linux GPIO chip, through gpiod."""

import contextlib
import errno
from collections.abc import Iterator, Mapping
from typing import Any

from clscore.causes import Cause, at_place
from steuerbox.config.relays import GpioBoardSettings
from steuerbox.devices.relays.board import BoardError

_HINTS = {
    errno.ENOENT: "there is no such chip; gpiodetect lists them",
    errno.EACCES: Cause("gpio.denied", "access is denied; add the box's user to the group gpio"),
    errno.EBUSY: "another program or an overlay holds one of the lines; gpioinfo names it",
    errno.EINVAL: "one of the lines does not exist on this chip",
    errno.ENOTTY: "this is not a GPIO chip",
    errno.ENODEV: "this is not a GPIO chip",
}


class GpioPins:
    poll_s = 0.1

    def __init__(self, settings: GpioBoardSettings) -> None:
        self._settings = settings
        self._request: Any = None

    async def outputs(self, at_first: Mapping[int, bool]) -> dict[int, bool]:
        with self._explained():
            if self._request is None:
                self._request = self._take_lines(at_first)
            return self._read(self._settings.output_channels)

    async def inputs(self) -> dict[int, bool]:
        with self._explained():
            return self._read(list(self._settings.inputs.values()))

    async def write(self, channel: int, on: bool) -> None:
        from gpiod.line import Value

        with self._explained():
            self._request.set_value(channel, Value(int(on)))

    def close(self) -> None:
        request, self._request = self._request, None
        if request is not None:
            with contextlib.suppress(OSError):
                request.release()

    def _read(self, lines: list[int]) -> dict[int, bool]:
        values = self._request.get_values(lines) if lines else []
        return {line: bool(value.value) for line, value in zip(lines, values, strict=True)}

    def _take_lines(self, at_first: Mapping[int, bool]) -> Any:
        import gpiod
        from gpiod.line import Bias, Direction, Value

        board = self._settings
        lines: dict[Any, Any] = {
            line: gpiod.LineSettings(
                direction=Direction.OUTPUT,
                active_low=board.active_low,
                output_value=Value(int(at_first.get(line, False))),
            )
            for line in board.output_channels
        }
        bias = Bias.PULL_UP if board.inputs_active_low else Bias.PULL_DOWN
        for line in board.inputs.values():
            lines[line] = gpiod.LineSettings(
                direction=Direction.INPUT, active_low=board.inputs_active_low, bias=bias
            )
        return gpiod.request_lines(str(board.chip), consumer="steuerbox", config=lines)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except ImportError:
            raise BoardError("the package gpiod is missing; install it with pip") from None
        except (OSError, ValueError) as error:
            self.close()
            cause = _HINTS.get(getattr(error, "errno", 0), str(error))
            raise BoardError(at_place(self._settings.chip, cause)) from None
