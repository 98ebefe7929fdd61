"""Relay outputs and contact inputs, on a simulated Modbus module and a stand-in for a GPIO chip."""

import asyncio
import itertools
import time
from types import SimpleNamespace

import pytest

from clscore.address import Address
from clslab.devices.relay_module import RelayModule
from steuerbox.config.codings import CONSUMPTION_CODINGS, FEED_IN_CODINGS, LoadLevel, looseness
from steuerbox.config.relays import RelaySettings
from steuerbox.devices.modbus.bus import Buses
from steuerbox.devices.relays.bank import Relays
from tests.support import eventually, free_port

pytestmark = pytest.mark.usefixtures("fast_time")
NAMES = ["S1", "S2", "W3", "W4"]
CODINGS = [("grid", name) for name in CONSUMPTION_CODINGS] + [("feed-in", name) for name in FEED_IN_CODINGS]
TWO_BIT = {"role": "feed-in", "coding": "fnn-2bit", "contacts": ["S1", "S2"], "hold_s": 0}


class Site:
    def __init__(self, start, latching=False, powered=True, **sections):
        address = Address("127.0.0.1", free_port())
        self.module = RelayModule(address, *(([], NAMES) if latching else (NAMES, [])))
        self.history = []
        self.module.watchers.append(lambda contacts: self.history.append(dict(contacts)))
        board = {"driver": "modbus", "address": address, "inputs": {"E1": 0, "E2": 1}}
        if latching:
            board["latching"] = {name: {"close": 2 * n, "open": 2 * n + 1} for n, name in enumerate(NAMES)}
        else:
            board["relays"] = {name: n for n, name in enumerate(NAMES)}
        self.settings = RelaySettings(boards={"module": board}, **sections)
        if powered:
            start(self.module)
        buses = start(Buses())
        self.relays = start(Relays(self.settings, lambda: buses, lambda: None))

    @property
    def output(self):
        return self.relays.read().outputs["out"]

    @property
    def input(self):
        return self.relays.read().inputs["in"]

    def patterns(self, count=2):
        return ["".join("01"[each[name]] for name in NAMES[:count]) for each in self.history]

    async def reach(self, step):
        self.relays.allow({"out": step})
        await eventually(lambda: self.output.step == step, 100)


@pytest.mark.parametrize(("role", "coding"), CODINGS)
@pytest.mark.parametrize("latching", [False, True])
async def test_no_change_passes_a_looser_state(start, role, coding, latching):
    table = (FEED_IN_CODINGS if role == "feed-in" else CONSUMPTION_CODINGS)[coding]
    contacts = NAMES[: len(next(iter(table)))]
    output = {"role": role, "coding": coding, "contacts": contacts, "inverted": ["S1"], "hold_s": 0}
    site = Site(start, latching, outputs={"out": output})
    for before, after in itertools.permutations(dict.fromkeys(table.values()), 2):
        await site.reach(before)
        site.history.clear()
        await site.reach(after)
        passed = [table["10"[int(p[0])] + p[1:]] for p in site.patterns(len(contacts))]
        assert passed[-1] == after
        assert max(map(looseness, passed)) <= max(looseness(before), looseness(after))
    assert list(site.module.violations) == []
    assert not (latching and any(site.module.coils))


@pytest.mark.parametrize(
    ("percent", "closed"), [(100, []), (99, ["S1"]), (60, ["S1"]), (30, ["S2"]), (29, ["W3"])]
)
async def test_a_percentage_is_rounded_down_to_the_fnn_steps(start, percent, closed):
    site = Site(start, outputs={"out": {"role": "feed-in", "contacts": NAMES[:3]}})
    site.relays.allow({"out": percent})
    await eventually(lambda: site.output.online)
    assert [name for name in NAMES if site.module.contacts[name]] == closed


async def test_the_hold_time_delays_only_a_looser_step(start):
    site = Site(start, outputs={"out": TWO_BIT | {"hold_s": 20}})
    await site.reach(60)
    began = time.monotonic()
    await site.reach(0)
    assert time.monotonic() - began < 0.5
    site.relays.allow({"out": 100})
    assert site.output.holding
    await site.reach(100)
    assert 20 <= time.monotonic() - began < 22


async def test_the_state_returns_after_the_module_or_the_box_lost_power(start):
    site = Site(start, outputs={"out": TWO_BIT})
    site.relays.restore({"out": 30, "gone": LoadLevel.OFF})
    await eventually(lambda: site.patterns() == ["10"])
    site.module.reboot()
    await eventually(lambda: site.patterns() == ["10", "00", "10"])


@pytest.mark.parametrize(("left_at", "step"), [("01", 30), ("10", 60)])
async def test_latching_relays_in_an_unknown_position_are_found_safely(start, left_at, step):
    site = Site(start, latching=True, outputs={"out": TWO_BIT})
    site.module.contacts.update(S1=left_at[0] == "1", S2=left_at[1] == "1")
    site.module.coils[7] = True
    await site.reach(step)
    assert (site.patterns(), any(site.module.coils)) == (["11", left_at[::-1]], False)


async def test_a_jammed_relay_is_reported_and_its_partner_holds_the_limit(start):
    site = Site(start, outputs={"out": TWO_BIT})
    await site.reach(60)
    site.module.jammed.add(0)
    site.relays.allow({"out": 30})
    await eventually(lambda: "S1 does not follow" in (site.output.problem or ""))
    assert site.output.step == 60
    site.module.jammed.clear()
    await eventually(lambda: site.output.step == 30 and site.output.problem is None)


async def test_only_a_spare_relay_follows_a_command_of_its_own(start):
    site = Site(start, outputs={"out": TWO_BIT})
    site.relays.switch_spare({"S1": True, "W4": True})
    await eventually(lambda: site.relays.read().spare == {"W3": False, "W4": True})
    assert site.patterns(4) == ["0001"]


@pytest.mark.parametrize(
    ("closed", "step", "in_fault"),
    [([0, 0], LoadLevel.FREE, LoadLevel.DIM), ([1, 1], LoadLevel.OFF, LoadLevel.OFF)],
)
async def test_an_unreadable_input_starts_and_ends_in_its_fallback(start, caplog, closed, step, in_fault):
    group = {"role": "grid", "coding": "fnn-2bit", "contacts": ["E1", "E2"]}
    site = Site(start, powered=False, inputs={"in": group})
    await eventually(lambda: site.input.problem)
    assert (site.input.step, site.input.is_fallback, "falls back to dim" in caplog.text) == (
        LoadLevel.DIM,
        True,
        True,
    )
    site.module.inputs[:2] = closed
    power = asyncio.create_task(site.module.run())
    await eventually(lambda: (site.input.step, site.input.problem) == (step, None))
    power.cancel()
    await asyncio.sleep(8)
    assert (site.input.step, site.input.is_fallback) == (step, False)
    await asyncio.sleep(4)
    assert (site.input.step, site.input.is_fallback) == (in_fault, True)


async def test_a_bounce_lifts_no_limit_and_a_meaningless_pattern_is_a_fault(start):
    group = {"role": "grid", "coding": "fnn-2bit", "contacts": ["E1", "E2"], "debounce_s": 2}
    site = Site(start, inputs={"in": group})
    await eventually(lambda: not site.input.is_fallback)
    for closed, lasts_s in (([1, 1], 0.5), ([0, 0], 1.5), ([1, 1], 0.5), ([0, 0], 1.5)):
        site.module.inputs[:2] = closed
        await asyncio.sleep(lasts_s)
        assert site.input.step is LoadLevel.OFF
    await eventually(lambda: site.input.step is LoadLevel.FREE)
    site.module.inputs[:2] = [1, 0]
    await eventually(lambda: site.input.is_fallback and "show 10" in site.input.problem)


def gpio_relays(chip):
    board = {
        "driver": "gpio",
        "chip": chip,
        "active_low": True,
        "relays": {"S1": 5, "S2": 6},
        "inputs": {"E": 7},
    }
    inputs = {"in": {"role": "grid", "contacts": ["E"]}}
    return Relays(
        RelaySettings(boards={"pi": board}, outputs={"out": TWO_BIT}, inputs=inputs), None, lambda: None
    )


async def test_gpio_lines_are_taken_over_in_the_stored_state(start, monkeypatch):
    gpiod, taken, values, writes = pytest.importorskip("gpiod"), {}, {}, []

    def request_lines(path, consumer, config):
        taken.update(config)
        values.update({line: each.output_value for line, each in config.items()})
        return SimpleNamespace(
            get_values=lambda lines: [values[line] for line in lines],
            set_value=lambda line, value: (values.update({line: value}), writes.append((line, value.name))),
            release=lambda: None,
        )

    monkeypatch.setattr(gpiod, "request_lines", request_lines)
    relays = gpio_relays("chip")
    relays.restore({"out": 60})
    start(relays)
    await eventually(lambda: relays.read().outputs["out"].step == 60)
    assert (writes, taken[6].output_value.name, taken[6].active_low, taken[7].bias.name) == (
        [],
        "ACTIVE",
        True,
        "PULL_UP",
    )
    relays.allow({"out": 30})
    values[7] = gpiod.line.Value.ACTIVE
    await eventually(
        lambda: relays.read().outputs["out"].step == 30 and relays.read().inputs["in"].step is LoadLevel.DIM
    )
    assert writes == [(5, "ACTIVE"), (6, "INACTIVE")]


@pytest.mark.parametrize(("exists", "hint"), [(False, "no such chip"), (True, "not a GPIO chip")])
async def test_the_real_library_names_a_wrong_chip(start, tmp_path, exists, hint):
    pytest.importorskip("gpiod")
    if exists:
        (tmp_path / "chip").touch()
    relays = start(gpio_relays(tmp_path / "chip"))
    assert hint in await eventually(lambda: relays.read().outputs["out"].problem)
