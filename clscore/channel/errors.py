"""Why a channel could not be opened, or broke. Each step of opening one has its own type."""

import asyncio
import contextlib
import os
from collections.abc import AsyncIterator

from clscore.causes import Cause
from clscore.errors import Failure


class ChannelError(Failure):
    """The text names the cause."""

    timed_out = False
    """The step got no answer, as opposed to a refusal."""


class TcpError(ChannelError):
    """The gateway's CLS port cannot be reached."""


class ListenError(ChannelError):
    """The port on which the gateway should dial in cannot be opened."""


class NotDialledError(ChannelError):
    """We listen, but the gateway has not dialled in."""


class SocksMethodError(ChannelError):
    """The port does not speak SOCKS, or not our method."""


class TlsError(ChannelError):
    """The handshake failed, or the peer broke the TLS session."""


class UntrustedPeerError(TlsError):
    """We refused the peer's certificate."""


class CertificateRefusedError(TlsError):
    """The peer refused our certificate. A gateway does so when no proxy profile holds it."""


class CurveError(TlsError):
    """The two sides share no curve or suite, or a key is on a curve that the other does not take."""


class UnknownNameError(TlsError):
    """The gateway has no proxy profile for the server name that we sent."""


class OptionsError(ChannelError):
    """The option phase of HKS3 failed."""


class ConnectError(ChannelError):
    """The gateway did not grant the SOCKS CONNECT."""


class NoProfileError(ConnectError):
    """No proxy profile ties our certificate to the target."""


class WideAreaError(ConnectError):
    """The gateway cannot reach the target."""


@contextlib.asynccontextmanager
async def step(kind: type[ChannelError], place: str, timeout_s: float) -> AsyncIterator[None]:
    """Whatever goes wrong inside is raised as `kind`, unless it has a type of its own already."""
    try:
        async with asyncio.timeout(timeout_s):
            yield
    except TimeoutError:
        silence = kind(
            Cause(
                "channel.timed-out",
                "{step} timed out: no answer within {seconds} s",
                step=place,
                seconds=f"{timeout_s:g}",
            )
        )
        silence.timed_out = True
        raise silence from None
    except asyncio.IncompleteReadError:
        raise kind(
            Cause("channel.closed", "{step} failed: the gateway closed the connection", step=place)
        ) from None
    except OSError as error:
        raise kind(
            Cause("channel.failed", "{step} failed: {cause}", step=place, cause=describe_os_error(error))
        ) from None
    except ChannelError as error:
        raise (kind if type(error) is ChannelError else type(error))(
            Cause("channel.failed", "{step} failed: {cause}", step=place, cause=error)
        ) from None


def describe_os_error(error: OSError) -> str:
    """The system's own words; asyncio replaces them with "Connect call failed"."""
    if error.errno is not None and error.errno > 0:
        return os.strerror(error.errno)
    return error.strerror or str(error)
