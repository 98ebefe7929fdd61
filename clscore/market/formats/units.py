"""The unit that a heading or a field states."""

import re
import unicodedata

from clscore.causes import Cause, with_found

UNITS = {"EUR/MWh": 1, "ct/kWh": 10, "EUR/kWh": 1000}
"""The factor to EUR/MWh."""

_UNIT = re.compile(r"(€|\$|£|[a-zøö]+)[ _]*(?:/|[ _]per[ _]|[ _]pro[ _]|[ _]je[ _]|_)[ _]*([mk])wh")
# However the words are joined: ct-kwh, PriceEurPerMWh.
_BARE_UNIT = re.compile(
    r"(euro?|€|(?:(?<![a-z])|(?<=price|preis)|(?<=euro))(?:ct|cents?))[\W_]{0,3}(?:per|pro)?[\W_]?([mk])wh"
)
# What other code pages make of the euro sign.
_GARBLED_EURO = re.compile("(?:â‚¬|[?¤ûõ\ufffd])(?= ?/)|(?<=\\[)(?=/)")
_EURO = ("€", "eur", "euro", "euros")
_CENT = ("c", "ct", "cts", "cent", "cents", "eurocent")
_NO_CURRENCY = ("price", "preis")


def unit_factor(text: str) -> int | None:
    """None if the text states no unit. Raises ValueError for another currency."""
    text = unicodedata.normalize("NFKC", text[:300]).lower()
    text = _GARBLED_EURO.sub("€", text)
    text = re.sub(r"([mk])[ _]?w[ _]?h", r"\1wh", text)
    if not (found := _BARE_UNIT.search(text) or _UNIT.search(text)):
        return None
    money, prefix = found.groups()
    if money in _EURO or (money in _NO_CURRENCY and prefix == "m"):
        return 1 if prefix == "m" else 1000
    if money in _CENT and prefix == "k":
        return 10
    if money in _NO_CURRENCY or money == "currency":
        return None
    cause = Cause("prices.foreign-unit", "prices must be in {units}", units=", ".join(UNITS))
    raise ValueError(with_found(cause, repr(found[0])))


def is_price_unit(text: str) -> bool:
    try:
        return unit_factor(text) is not None
    except ValueError:
        return True
