"""Unbalanced load and sub-circuits, as further lines of the same headroom.

Each is a current on three phases that some devices share. So what a device draws is extended by its part in
each of them, and the sharing keeps to them as it keeps to the main fuse, without a rule of its own.
"""

from collections.abc import Sequence
from dataclasses import replace

from steuerbox.control.allocation.limits import Consumer
from steuerbox.control.charging.chargers import Charger
from steuerbox.model.phases import PhasePower
from steuerbox.model.reasons import DeviceKey
from steuerbox.model.site import Site


def with_lines(
    site: Site, chargers: Sequence[Charger], consumers: Sequence[Consumer], room: PhasePower
) -> tuple[Sequence[Consumer], PhasePower]:
    circuits = site.settings.circuits.values()
    uneven = {
        each.key: each.loaded_phases for each in chargers if len(each.loaded_phases) < 3 or each.can_switch
    }
    if not circuits and not uneven:
        return consumers, room

    def extended(key: DeviceKey, load: PhasePower) -> PhasePower:
        amperes = load[:3]
        drawn_a = [amperes[phase] * (phase in uneven.get(key, ())) for phase in range(3)]
        behind = (each * (key.name in circuit.devices) for circuit in circuits for each in amperes)
        return PhasePower(*load[:4], *(each - min(drawn_a) for each in drawn_a), *behind)

    def on_lines(consumer: Consumer) -> Consumer:
        key, request = consumer.request.name, consumer.request
        options = tuple(replace(each, unit=extended(key, each.unit)) for each in request.options)
        return replace(
            consumer,
            request=replace(request, options=options),
            held=extended(key, consumer.held),
            fixed=extended(key, consumer.fixed),
        )

    # Cars on different phases even one another out, but only as far as they really draw.
    measured = [
        extended(each.key, each.share_of_meter().measured) for each in chargers if each.reading.currents_a
    ]
    evened_a = max(0.0, min(sum(each[4 + phase] for each in measured) for phase in range(3)))
    fuses_a = (circuit.fuse_a for circuit in circuits for _ in range(3))
    room = PhasePower(*room, *[site.settings.max_unbalance_a + evened_a] * 3, *fuses_a)
    return [on_lines(each) for each in consumers], room
