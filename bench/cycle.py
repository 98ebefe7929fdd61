"""The CPU time of one control cycle with 20 wallboxes, beside that with one.

Every car charges under a fuse and a grid limit that both bind, and the meter moves in every cycle.
"""

import statistics
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from clscore.messages.commands import GridStateCommand, Light
from clscore.records.drivers import EVERYBODY
from clscore.times import QUARTER_HOUR
from steuerbox.config.devices import VOLTS, ChargerSettings
from steuerbox.config.sections import SiteSettings
from steuerbox.control.cycle import ControlState, decide
from steuerbox.control.grid.book import CommandBook
from steuerbox.control.schedule import Schedule
from steuerbox.model.charge_requests import STARTER_VEHICLES, DefaultRequest
from steuerbox.model.prices import PriceCurve, PriceSlot
from steuerbox.model.readings import ChargerReading, MeterReading
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot

_START = datetime(2026, 1, 5, 17, tzinfo=UTC)
_CYCLES = 600
_MOST_MS = 20.0
_ROTATIONS = ("L1L2L3", "L2L3L1", "L3L1L2")


def main(arguments: list[str]) -> int:
    slowest_ms = {}
    for count in (1, 20):
        times_ms = sorted(_cycle_times_ms(count))
        slowest_ms[count] = times_ms[len(times_ms) * 99 // 100]
        median_ms = statistics.median(times_ms)
        print(f"{count:2} wallboxes: median {median_ms:.2f} ms, 99th percentile {slowest_ms[count]:.2f} ms")
    return int(slowest_ms[20] >= _MOST_MS)


def _cycle_times_ms(count: int) -> list[float]:
    chargers = {
        f"bay-{n}": ChargerSettings.model_validate({"rotation": _ROTATIONS[n % 3], "priority": n % 2})
        for n in range(count)
    }
    site = Site(SiteSettings(fuse_a=10 + 9 * count), chargers)
    limit = GridStateCommand(id="limit", issued_at=_START, state=Light.YELLOW, limit_w=6200 * count)
    state = ControlState(CommandBook().accept(limit, _START))
    prices = PriceCurve(tuple(PriceSlot(_START + n * QUARTER_HOUR, 0.3, True) for n in range(192)))
    currents_a, counters_wh = dict.fromkeys(chargers, 0.0), dict.fromkeys(chargers, 0.0)
    times_ms = []
    for second in range(_CYCLES):
        readings = {name: _reading(currents_a[name], counters_wh[name]) for name in chargers}
        l1_a, l2_a, l3_a = (sum(currents_a.values()) + second * step % 13 for step in (1, 2, 3))
        meter = MeterReading(True, None, (l1_a + l2_a + l3_a) * VOLTS, (l1_a, l2_a, l3_a))
        now = _START + timedelta(seconds=second)
        snapshot = Snapshot(
            now,
            second,
            readings,
            prices,
            DefaultRequest(),
            STARTER_VEHICLES["generic"],
            meter,
            admission=EVERYBODY,
        )
        began = time.process_time()
        decision = decide(site, state, snapshot)
        times_ms.append((time.process_time() - began) * 1000)
        state = decision.state
        if request := decision.plan_request:
            state = replace(state, schedule=Schedule.of(request, request.solve(site.planning.budget_s)))
        for name, setpoint in decision.chargers.items():
            currents_a[name] = setpoint.current_a
            counters_wh[name] += setpoint.current_a * 3 * VOLTS / 3600
    return times_ms


def _reading(current_a: float, counter_wh: float) -> ChargerReading:
    return ChargerReading(
        online=True,
        plugged=True,
        accepted_a=current_a,
        failsafe_a=6,
        power_w=current_a * 3 * VOLTS,
        currents_a=(current_a, current_a, current_a),
        meter_wh=Decimal(round(counter_wh)),
    )
