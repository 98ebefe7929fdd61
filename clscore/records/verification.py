"""The whole check, as the command and the upload page run it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Literal

from clscore.errors import InputError
from clscore.market.tariff import MarketPrice, Versions
from clscore.records.audit import Audit, audit
from clscore.records.charges import RecordedCharge
from clscore.records.container import Entry
from clscore.records.findings import Finding, Kind
from clscore.records.keys import PublicKey
from clscore.records.statement import Prices, Statement, make_statement
from clscore.records.statement_check import check_claim
from clscore.records.statement_file import Claim
from clscore.times import QUARTER_HOUR

if TYPE_CHECKING:
    from clscore.market.series import PriceSeries

Grouping = Literal["driver", "charge-point"]


@dataclass(frozen=True)
class Verification:
    audit: Audit
    statement: Statement | None = None
    """As it follows from the records and the tariff."""
    claim: Claim | None = None

    @property
    def notes(self) -> list[Finding]:
        """The first of each kind."""
        return list({note.kind: note for note in reversed(self.audit.notes)}.values())

    @property
    def fingerprints(self) -> list[str]:
        return sorted(key.fingerprint for key in {each.key for each in self.audit.records if each.key})

    def grouped(self, by: Grouping) -> dict[str, list[RecordedCharge]]:
        groups = defaultdict(list)
        for charge in self.audit.charges:
            first = charge.first
            groups[first.text("ID") if by == "driver" else first.text("CI") or first.signer].append(charge)
        return dict(sorted(groups.items()))

    def amounts(self) -> dict[int, Decimal]:
        """Of the billable charges, by their first record's place in the file."""
        priced = self.statement.charges if self.statement else ()
        return {each.charge.numbers[0]: each.eur for each in priced if each.is_billable}


def verify(
    entries: Sequence[Entry],
    keys: Sequence[PublicKey] = (),
    *,
    one_driver: bool = False,
    claim: Claim | None = None,
    tariff: Versions = (),
    prices: "PriceSeries | None" = None,
    retail: bool = False,
) -> Verification:
    if not tariff and (claim or prices is not None):
        raise InputError("a statement or a price file can only be checked with the tariff; give that too")
    checked = audit(entries, keys, one_driver)
    if not one_driver and claim and claim.driver is not None:
        drivers = {each.record.text("ID") for each in checked.records if each.record}
        checked = audit(entries, keys, one_driver=True) if drivers == {claim.driver} else checked
    if not tariff:
        return Verification(checked)
    market = None if prices is None else by_quarter_hour(prices, retail=retail)
    if claim:
        statement = check_claim(checked, claim, tariff, market)
    else:
        statement = make_statement(checked, tariff, market or {})
    if statement.unpriced_kwh:
        text = f"{statement.unpriced_kwh} kWh have no auctioned price, and are not in the amount"
        checked.notes.append(Finding(Kind.NO_PRICE, None, text))
    return Verification(checked, statement, claim)


def by_quarter_hour(series: "PriceSeries", *, retail: bool = False) -> Prices:
    prices: dict[datetime, MarketPrice] = {}
    for start, minutes, eur_per_mwh in series:
        for step in range(minutes // 15):
            prices[start + step * QUARTER_HOUR] = MarketPrice(eur_per_mwh, retail)
    return prices
