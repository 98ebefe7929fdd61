"""The unit that a heading or a field states."""

import re
import unicodedata
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from clscore.causes import Cause, with_found

UNITS = {"EUR/MWh": 1, "ct/kWh": 10, "EUR/kWh": 1000}
"""The factor to EUR/MWh."""
EURO, CENT = Decimal(1), Decimal("0.01")
MWH, KWH = Decimal(1), Decimal("0.001")

_ENERGIES = {"gwh": Decimal(1000), "mwh": MWH, "kwh": KWH, "wh": Decimal("0.000001")}
_SPELLED_ENERGY = re.compile(r"([gmk])(?:[ _]?w[ _]?h|(?:iga|ega|ilo)[ -]?watt[ -]?(?:hours?|stunden?))")
# However the words are joined: ct-kwh, PriceEurPerMWh, spotpricedkk.
_JOINT = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
_JOINED_WORD = re.compile(r"prices?|preise?|(?:per|pro|je)(?=\s*[gmk]wh)|[gmk]wh|euro?(?=c(?:t|ent))")
# What other code pages make of the euro sign.
_GARBLED_EURO = re.compile("â‚¬|(?<![a-z])[?¤ûõ\ufffd](?= ?/)|(?<=\\[)(?=/)")
_EURO = re.compile(r"€|\beur(?:os?)?\b")
_CENT = re.compile(r"¢|\b(?:cts?|cents?)\b|\bc\b(?=\W*(?:per|pro|je)?\W*[gmk]wh)")
_FOREIGN = re.compile(
    r"[$£¥₺₴₽₹]|\b[zk][?\ufffd]|\b(?:"
    "dkk|sek|nok|isk|pln|czk|huf|ron|bgn|hrk|rsd|mkd|bam|uah|rub|try|gbp|gbx|chf|usd|cad|aud|nzd|jpy|cny|inr|brl"
    "|[dsn]?kr|kron(?:e[nr]?|or|a)|[öøo]e?re|z[łl](?:oty)?|gr(?:osz[ey]?)?|kč|forint|ft|lei|s?fr(?=\\.)|sfr"
    r"|franken|francs?|rp|rappen|pounds?|pfund|pence|p(?=\W*kwh)|dollars?|us(?=\W*cent)"
    r")\b"
)
_WORD_PER_ENERGY = re.compile(r"(\w+) *(?:/|\b(?:per|pro|je)\b) *[gmk]wh")
_NO_CURRENCY = re.compile("prices?|preise?|currency|währung|net(?:to)?|brutto|gross|costs?|kosten")


class Unit(NamedTuple):
    """Either half is None where the text does not state it."""

    eur: Decimal | None = None
    mwh: Decimal | None = None


@lru_cache(1024)
def stated_unit(text: str) -> Unit:
    """Raises ValueError for another currency."""
    words = _words(text)
    eur = CENT if _CENT.search(words) else EURO if _EURO.search(words) else None
    unknown = None if eur else _WORD_PER_ENERGY.search(words)
    if _FOREIGN.search(words) or (unknown and not _NO_CURRENCY.fullmatch(unknown[1])):
        cause = Cause("prices.foreign-unit", "prices must be in {units}", units=", ".join(UNITS))
        raise ValueError(with_found(cause, repr(text[:60])))
    energy = re.search(r"\b[gmk]?wh\b", words)
    return Unit(eur, _ENERGIES[energy[0]] if energy else None)


def _words(text: str) -> str:
    text = _JOINT.sub(" ", unicodedata.normalize("NFKC", text[:300].replace("â‚¬", "€"))).lower()
    text = _JOINED_WORD.sub(r" \g<0> ", _SPELLED_ENERGY.sub(r"\1wh", text)).replace("_", " ")
    return _GARBLED_EURO.sub("€", text)


def unit_factor(text: str) -> Decimal | None:
    """To EUR/MWh. None if the text states no whole unit. Raises ValueError for another currency."""
    eur, mwh = stated_unit(text)
    if eur is None and mwh == MWH and _WORD_PER_ENERGY.search(_words(text)):
        return EURO
    return None if eur is None or mwh is None else eur / mwh


def is_foreign(text: str) -> bool:
    try:
        stated_unit(text)
    except ValueError:
        return True
    return False


def names_money(text: str) -> bool:
    return is_foreign(text) or stated_unit(text).eur is not None


def is_price_unit(text: str) -> bool:
    """Money for energy, in any currency."""
    return "wh" in _words(text) if is_foreign(text) else unit_factor(text) is not None
