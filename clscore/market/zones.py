"""Bidding zones, and the names that files give them."""

from clscore.errors import InputError
from clscore.tables.cells import quoted
from clscore.tables.table import heading_key

HOME_ZONE = "DE-LU"

# Code: ENTSO-E's area code, then SMARD's German and English headings.
_ZONES = {
    "DE-LU": (
        "10Y1001A1001A82H",
        "Deutschland/Luxemburg",
        "Germany/Luxembourg",
        "DE",
        "Deutschland",
        "Germany",
    ),
    "DE-AT-LU": ("10Y1001A1001A63L", "Deutschland/Österreich/Luxemburg", "Germany/Austria/Luxembourg"),
    "AT": ("10YAT-APG------L", "Österreich", "Austria"),
    "BE": ("10YBE----------2", "Belgien", "Belgium"),
    "CH": ("10YCH-SWISSGRIDZ", "Schweiz", "Switzerland"),
    "CZ": ("10YCZ-CEPS-----N", "Tschechien", "Czech Republic", "Czechia"),
    "DK1": ("10YDK-1--------W", "Dänemark 1", "Denmark 1"),
    "DK2": ("10YDK-2--------M", "Dänemark 2", "Denmark 2"),
    "ES": ("10YES-REE------0", "Spanien", "Spain"),
    "FI": ("10YFI-1--------U", "Finnland", "Finland"),
    "FR": ("10YFR-RTE------C", "Frankreich", "France"),
    "HU": ("10YHU-MAVIR----U", "Ungarn", "Hungary"),
    "IT-North": ("10Y1001A1001A73I", "Italien (Nord)", "Northern Italy"),
    "NL": ("10YNL----------L", "Niederlande", "Netherlands"),
    "NO1": ("10YNO-1--------2",),
    "NO2": ("10YNO-2--------T", "Norwegen 2", "Norway 2"),
    "PL": ("10YPL-AREA-----S", "Polen", "Poland"),
    "PT": ("10YPT-REN------W", "Portugal"),
    "SE3": ("10Y1001A1001A46L",),
    "SE4": ("10Y1001A1001A47J", "Schweden 4", "Sweden 4"),
    "SI": ("10YSI-ELES-----O", "Slowenien", "Slovenia"),
    "SK": ("10YSK-SEPS-----K", "Slowakei", "Slovakia"),
}
_CODES = {heading_key(name): code for code, names in _ZONES.items() for name in (code, *names)}


def known_zone(name: str) -> str | None:
    return _CODES.get(heading_key(name))


def zone_code(name: str) -> str:
    """A zone that is not listed keeps its name."""
    name = name.rpartition("|")[2].strip()
    return known_zone(name) or name.upper()[:40]


def area_code(zone: str) -> str:
    return _ZONES[zone][0] if zone in _ZONES else zone


def choose_zone(offered: list[str | None], wanted: str | None, source: str) -> str | None:
    """None among those offered stands for prices whose zone the file does not name."""
    if (wanted or HOME_ZONE) in offered:
        return wanted or HOME_ZONE
    if None in offered:
        return None
    if wanted is None and len(set(offered)) == 1:
        return offered[0]
    names = ", ".join(quoted(zone)[1:-1] for zone in list(dict.fromkeys(offered))[:30] if zone)
    raise InputError(f"{source}: has no prices for {wanted or HOME_ZONE}; choose one of its zones: {names}")
