"""Finds a battery's power, which SunSpec's storage model lacks."""

from decimal import Decimal

from steuerbox.devices.sunspec.chain import Chain
from steuerbox.devices.sunspec.models import TRACKERS

_SCALE_AT, _FIRST_TRACKER, _TRACKER_LENGTH = 4, 10, 20
_NAME_AT, _NAME_LENGTH, _POWER_AT = 1, 8, 11
_DIRECTIONS = {"StCha": 1, "StDisCha": -1}


async def charging_w(chain: Chain) -> Decimal | None:
    """From the battery model, or from the two DC inputs as which hybrid inverters list their battery."""
    if (discharging_w := await chain.value((802, "W"))) is not None:
        return -discharging_w
    if chain.first(TRACKERS) is None:
        return None
    model = await chain.read(TRACKERS)
    flows = [
        direction * model.words[start + _POWER_AT]
        for start in range(_FIRST_TRACKER, len(model.words) - _POWER_AT, _TRACKER_LENGTH)
        if (direction := _DIRECTIONS.get(model.text(start + _NAME_AT, _NAME_LENGTH).split(" ")[0]))
        and model.words[start + _POWER_AT] != 0xFFFF
    ]
    exponent = model.exponent(_SCALE_AT)
    return Decimal(sum(flows)).scaleb(exponent) if flows and exponent is not None else None
