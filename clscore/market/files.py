"""The one way in for price files. Their kind is recognised by content."""

import logging
import re
from dataclasses import replace
from pathlib import Path

from clscore.errors import InputError
from clscore.files import decode_text, read_bytes
from clscore.garbage import without_garbage_collection
from clscore.market.canonical import parse_as_written
from clscore.market.formats.a44 import read_a44
from clscore.market.formats.intervals import HOUR_S, QUARTER_HOURLY_SINCE_S
from clscore.market.formats.replies import parse_json, read_reply
from clscore.market.formats.tabular import read_tabular
from clscore.market.formats.units import UNITS
from clscore.market.series import PriceSeries, Reading
from clscore.market.zones import HOME_ZONE, zone_code
from clscore.tables.cells import quoted

log = logging.getLogger(__name__)

MAX_PRICE_FILE_BYTES = 128 * 2**20
"""Ten years of quarter-hours take 50 MiB with all of SMARD's zones, and 90 MiB as ENTSO-E's XML."""

_MOST_ELEMENTS = 5_000_000
_BINARY = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# What copying from a chat or a browser puts in front.
_PREAMBLE = re.compile(r"(?:\s++|```\w*+|//[^\n]*+|This XML file does not[^\n]*+)*+")
_EXAA_ZONES = (HOME_ZONE, "AT", "DE-AT-LU")


def read_prices(path: Path) -> PriceSeries:
    """Never empty. Logs warnings, and raises InputError, which names the file and the line."""
    return read_price_file(path).series


def read_price_file(path: Path, zone: str | None = None, unit: str | None = None) -> Reading:
    reading = parse_prices(read_bytes(path, MAX_PRICE_FILE_BYTES), str(path), zone, unit)
    for warning in reading.warnings:
        log.warning("%s: %s", path, warning)
    return reading


def parse_prices(data: bytes, source: str, zone: str | None = None, unit: str | None = None) -> Reading:
    """`zone` picks among several. `unit`, one of UNITS, is for a table that names none."""
    if unit and not (unit := next((known for known in UNITS if known.lower() == unit.lower()), None)):
        raise InputError(f"the unit must be {' or '.join(UNITS)}")
    if zone and not re.fullmatch(r"[\w /()|-]{2,40}", zone):
        raise InputError(f"the zone must be a name like DE-LU (found {quoted(zone)})")
    with without_garbage_collection():
        reading = _by_content(data, source, zone_code(zone) if zone else None, unit)
    if reading.zone is None and zone:
        reading = replace(reading, zone=zone_code(zone))
    if reading.other_auction or (not reading.retail and _looks_like_exaa(reading)):
        warning = (
            "these prices are from another auction (EXAA or a later sequence), "
            "not from the coupled day-ahead auction on which households are billed"
        )
        return replace(reading, other_auction=True, warnings=(warning, *reading.warnings))
    return reading


def _by_content(data: bytes, source: str, zone: str | None, unit: str | None) -> Reading:
    if not data.startswith(_BINARY):
        text = decode_text(data, source)
        preamble = _PREAMBLE.match(text)
        at = preamble.end() if preamble else 0
        body = text[at:].rstrip().removesuffix("```")
        # Messages keep their line numbers.
        lines_above = "\n" * text.count("\n", 0, at)
        if not body:
            raise InputError(f"{source}: is empty; download it again")
        if unit is None and (series := parse_as_written(body)):
            return Reading(series)
        if body[0] in "<[{" and sum(map(body.count, "<,[{")) > _MOST_ELEMENTS:
            raise InputError(f"{source}: has more than the limit of {_MOST_ELEMENTS:,} tags or values")
        if body.startswith("<"):
            return read_a44(lines_above + re.sub(r"\A<\?xml[^>]*>", "", body), source, zone)
        if re.match(r"\{|\[\s*[\[{\]]", body):
            return read_reply(parse_json(lines_above + body, source), source, zone)
    return read_tabular(data, source, zone, unit)


def _looks_like_exaa(reading: Reading) -> bool:
    """Its quarter-hours differed within the hour while the coupled auction was still hourly."""
    if reading.zone not in (*_EXAA_ZONES, None):
        return False
    hours: dict[int, int] = {}
    return any(
        hours.setdefault(start_s // HOUR_S, cents) != cents
        for start_s, minutes, cents in reading.series.rows()
        if minutes == 15 and start_s < QUARTER_HOURLY_SINCE_S
    )
