"""Opens a TCP connection or a serial port, and says in plain words why it cannot."""

import asyncio
import errno
import os
import socket
from collections.abc import Callable
from dataclasses import dataclass

from clscore.address import Address
from clscore.causes import Cause, at_place
from steuerbox.config.modbus import Line

_CONNECT_S = 3.0
_HINTS: dict[int, str] = {
    errno.ECONNREFUSED: Cause(
        "modbus.connection-refused",
        "the connection is refused; switch Modbus on in the device, and check the port",
    ),
    errno.ENOENT: Cause("serial.no-port", "there is no such port; check that the adapter is plugged in"),
    errno.EACCES: Cause("serial.denied", "access is denied; add the box's user to the group dialout"),
    errno.EAGAIN: Cause("serial.port-taken", "another program uses the port"),
}


class ModbusError(Exception):
    """Its text tells the installer why."""


class Unreachable(ModbusError):
    """The line itself cannot be opened."""


@dataclass(frozen=True)
class Transport:
    reader: asyncio.StreamReader
    write: Callable[[bytes], object]
    close: Callable[[], None]


async def open_transport(line: Line) -> Transport:
    try:
        if isinstance(line.place, Address):
            async with asyncio.timeout(_CONNECT_S):
                reader, writer = await asyncio.open_connection(line.place.host, line.place.port)
            return Transport(reader, writer.write, writer.close)
        return _open_serial(line)
    except TimeoutError:
        cause: str = Cause(
            "modbus.unreachable", "no answer; check the device's power, network cable and address"
        )
    except socket.gaierror:
        cause = Cause("modbus.unknown-host", "the name is not known; give the device a fixed IP address")
    except (OSError, ValueError) as error:
        number = getattr(error, "errno", None)
        cause = _HINTS.get(number, os.strerror(number)) if number else str(error)
    raise Unreachable(at_place(line, cause))


def _open_serial(line: Line) -> Transport:
    import termios

    import serial

    _, parity, stop_bits = tuple(line.format)
    try:
        port = serial.Serial(
            str(line.place), line.baud, parity=parity, stopbits=int(stop_bits), timeout=0, exclusive=True
        )
    except termios.error:
        raise ValueError(f"the adapter cannot do {line.baud} baud {line.format}") from None
    loop, reader, descriptor = asyncio.get_running_loop(), asyncio.StreamReader(), port.fileno()

    def receive() -> None:
        try:
            reader.feed_data(port.read(512))
        except OSError:
            loop.remove_reader(descriptor)
            reader.feed_eof()

    def close() -> None:
        loop.remove_reader(descriptor)
        port.close()

    loop.add_reader(descriptor, receive)
    return Transport(reader, lambda frame: os.write(descriptor, frame), close)
