"""What a price file or a reply turned out to hold."""

from dataclasses import dataclass

from clscore.errors import InputError
from clscore.market.series import PriceSeries


class NoPrices(InputError):
    """Well-formed, but empty: from a live source, that means not published yet."""


@dataclass(frozen=True)
class Reading:
    series: PriceSeries
    zone: str | None = None
    """None if the file does not say."""
    retail: bool = False
    """A supplier's totals with taxes, to which no surcharge may be added."""
    other_auction: bool = False
    """Not the coupled auction on which households are billed."""
    warnings: tuple[str, ...] = ()
