from datetime import timedelta
from decimal import Decimal

import pytest

from clscore.market.tariff import MarketPrice, next_quarter
from clscore.messages.prices import AssignedTariff, Prices
from clscore.times import QUARTER_HOUR, quarter_start, utc_now
from tests.rigs.box import box_rig
from tests.support import eventually

HOUR = timedelta(hours=1)


def fixed(ct):
    return [{"valid_from": "2024-01-01", "energy": "fixed", "energy_ct_per_kwh": ct, "vat_percent": 0}]


async def test_own_tariff_then_an_edit_then_the_backends_and_the_past_stays(tmp_path, pki):
    start = quarter_start(utc_now()) - HOUR
    later = start + 5 * HOUR

    def paid(box):
        return [box.pricing.curve.estimate(moment) for moment in (start, later)]

    def prices(*eur_per_mwh):
        spot = [*eur_per_mwh, *[100] * 30]
        return Prices(issued_at=utc_now(), start=start, eur_per_mwh=spot, known=[True] * 2 + [False] * 30)

    async with box_rig(tmp_path, pki) as rig:
        async with rig.box(tariff=fixed(30)) as box:
            assert paid(box) == [0.3, 0.3]
        async with rig.box(tariff=fixed(25)) as box:
            assert paid(box) == [0.3, 0.25]
            await eventually(lambda: rig.backend.messages("connection/hello")[1:])
            spot = [{"valid_from": "2024-01-01", "energy": "spot", "surcharge_ct_per_kwh": 10}]
            now = utc_now()
            rig.backend.send("forecasts/prices", prices(87.31, -0.01))
            rig.backend.send("forecasts/prices", prices(1, 1))
            assigned = AssignedTariff(issued_at=now, tariff=spot, takes_over_at=next_quarter(now))
            rig.backend.send("control/tariff", assigned)
            await eventually(lambda: paid(box) == pytest.approx([0.3, 0.238]))
        async with rig.box() as box:
            assert paid(box) == pytest.approx([0.3, 0.238])
            assert box.pricing.archive.between(start, later) == {
                start: MarketPrice(Decimal("87.31")),
                start + QUARTER_HOUR: MarketPrice(Decimal("-0.01")),
            }
