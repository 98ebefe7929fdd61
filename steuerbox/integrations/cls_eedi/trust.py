"""Fits a backend's list of trusted keys into the entries of the [eebus] section."""

from OpenSSL import crypto

from clscore.channel.tls import key_identifier
from clscore.errors import Failure
from clscore.messages.eebus import EebusStatus, Pairing
from steuerbox.devices.eebus.pairing import EebusPairings
from steuerbox.integrations.cls_eedi.wire import MessageRejected, Result, Trusted


def replace_trust(eebus: EebusPairings | None, entries: list[Trusted]) -> None:
    """Raises MessageRejected before anything changes, or StoreError."""
    if eebus is None:
        raise MessageRejected(Result.UNSUPPORTED, "trust: the box has no device in its [eebus] section")
    status = eebus.status()
    wanted = _assigned(status, [_ski(entry) for entry in entries])
    for name, device in status.devices.items():
        if device.ski != wanted.get(name):
            eebus.pair(name, Pairing(ski=wanted.get(name), address=device.address), by="backend")


def _assigned(status: EebusStatus, skis: list[str]) -> dict[str, str]:
    """A key keeps its entries. A new one takes the first that is free, and a repeated one a further one."""
    if status.ski in skis:
        raise MessageRejected(Result.FAILED, "trust: holds the box's own SKI")
    devices = status.devices
    wanted = {name: device.ski for name, device in devices.items() if device.ski and device.ski in skis}
    for index, ski in enumerate(skis):
        taken = [devices[name].limits for name in wanted if wanted[name] == ski]
        if len(taken) <= skis[:index].count(ski):
            free = [name for name in devices if name not in wanted and devices[name].limits not in taken]
            if free:
                wanted[free[0]] = ski
            elif not taken:
                raise MessageRejected(
                    Result.FAILED, f"trust: no entry of the [eebus] section is left for {ski}"
                )
    return wanted


def _ski(entry: Trusted) -> str:
    skis = set() if entry.ski is None else {entry.ski.lower()}
    if entry.certificate is not None:
        try:
            skis.add(key_identifier(bytes.fromhex(entry.certificate)))
        except (Failure, ValueError, crypto.Error) as error:
            raise MessageRejected(Result.FAILED, f"trust: a certificate is unusable: {error}") from None
    if len(skis) != 1:
        raise MessageRejected(Result.FAILED, "trust: an entry must name one key, by ski or certificate")
    return skis.pop()
