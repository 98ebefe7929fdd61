"""The points that the drivers use, by model. Offsets count from the model's id register."""

from typing import NamedTuple

from steuerbox.devices.modbus.registers import Type


class Point(NamedTuple):
    offset: int
    type: Type = "u16"
    scale_at: int | None = None
    """The offset of its scale factor."""
    is_counter: bool = False
    """0 means that it is not implemented."""


INVERTERS = (103, 102, 101, 113, 112, 111, 701)
METERS = (203, 204, 202, 201, 213, 214, 212, 211)
STORAGE = (124, 802, 713)
TRACKERS = 160

_INVERTER = {"W": Point(14, "i16", 15), "WH": Point(24, "u32", 26, True), "St": Point(38)}
_FLOAT_INVERTER = {"W": Point(22, "f32"), "WH": Point(32, "f32"), "St": Point(48)}
_METER = {
    **{f"Aph{phase}": Point(3 + n, "i16", 6) for n, phase in enumerate("ABC")},
    **{f"Wph{phase}": Point(19 + n, "i16", 22) for n, phase in enumerate("ABC")},
    "W": Point(18, "i16", 22),
    "TotWhExp": Point(38, "u32", 54, True),
    "TotWhImp": Point(46, "u32", 54, True),
}
_FLOAT_METER = {
    **{f"Aph{phase}": Point(4 + 2 * n, "f32") for n, phase in enumerate("ABC")},
    **{f"Wph{phase}": Point(30 + 2 * n, "f32") for n, phase in enumerate("ABC")},
    "W": Point(28, "f32"),
    "TotWhExp": Point(60, "f32"),
    "TotWhImp": Point(68, "f32"),
}

POINTS: dict[int, dict[str, Point]] = {
    **dict.fromkeys((101, 102, 103), _INVERTER),
    **dict.fromkeys((111, 112, 113), _FLOAT_INVERTER),
    **dict.fromkeys((201, 202, 203, 204), _METER),
    **dict.fromkeys((211, 212, 213, 214), _FLOAT_METER),
    120: {"WRtg": Point(3, "u16", 4), "WHRtg": Point(19, "u16", 20)},
    121: {"WMax": Point(2, "u16", 22)},
    123: {"WMaxLimPct": Point(5, "u16", 23), "WMaxLimPct_RvrtTms": Point(7), "WMaxLim_Ena": Point(9)},
    124: {
        "WChaMax": Point(2, "u16", 18),
        "StorCtl_Mod": Point(5),
        "ChaState": Point(8, "u16", 22),
        "OutWRte": Point(12, "i16", 25),
        "InWRte": Point(13, "i16", 25),
        "InOutWRte_RvrtTms": Point(15),
        "ChaGriSet": Point(17),
    },
    701: {"W": Point(10, "i16", 116), "TotWhInj": Point(19, "u64", 120)},
    702: {"WMaxRtg": Point(2, "u16", 45), "WMax": Point(26, "u16", 45)},
    704: {
        "WMaxLimPctEna": Point(14),
        "WMaxLimPct": Point(15, "u16", 54),
        "WMaxLimPctEnaRvrt": Point(17),
        "WMaxLimPctRvrtTms": Point(18, "u32"),
    },
    713: {"WHRtg": Point(2, "u16", 7), "SoC": Point(4, "u16", 8)},
    802: {"WHRtg": Point(3, "u16", 53), "SoC": Point(11, "u16", 56), "W": Point(47, "i16", 63)},
}
