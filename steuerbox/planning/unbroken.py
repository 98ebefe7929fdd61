"""The cheapest single run from arrival on, for a car that does not wake from a pause."""

import math

from steuerbox.planning.draft import OFF, Draft, Setting, Stay


def reserve_unbroken(draft: Draft, stay: Stay) -> None:
    """Tries each slot as the last: the floor in all up to it, and the rest of the energy in the cheapest."""
    job, settled = draft.job, draft.settings[stay]
    most = {slot: setting for slot in stay.hours if (setting := draft.strongest(stay, slot)) != OFF}

    def price(slot: int) -> float:
        sunny = min(1, draft.connection.surplus_w[slot] / most[slot].power_w)
        return sunny * draft.connection.feed_in_prices[slot] + (1 - sunny) * job.prices_eur_per_kwh[slot]

    best_eur, best = math.inf, most
    floors: dict[int, Setting] = {}
    for last, (_, phases) in most.items():
        floors[last] = Setting(
            max(stay.floor_a, settled.get(last, OFF).power_w / Setting(1, phases).power_w), phases
        )
        rest_kwh = stay.car.energy_kwh - sum(stay.kwh(slot, floor) for slot, floor in floors.items())
        is_longest = rest_kwh <= 0
        run, eur = dict(floors), min(0, rest_kwh) * price(last)
        for slot in sorted(floors, key=price):
            floor_kwh = stay.kwh(slot, floors[slot])
            more_kwh = max(0, min(rest_kwh, stay.kwh(slot, most[slot]) - floor_kwh))
            run[slot] = floors[slot]._replace(current_a=floors[slot].current_a * (1 + more_kwh / floor_kwh))
            eur, rest_kwh = eur + price(slot) * (floor_kwh + more_kwh), rest_kwh - more_kwh
        if rest_kwh < 1e-9 and eur < best_eur - 1e-9 and last >= max(settled, default=0):
            best_eur, best = eur, run
        if is_longest:
            break
    draft.replace(stay, best)
