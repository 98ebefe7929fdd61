"""Houses for the simulation that are set up by hand, each around one fault that was seen in the field."""

from datetime import UTC, datetime

from clscore.messages.commands import FunctionCommand, GridStateCommand, Level
from clscore.messages.prices import Prices
from clscore.times import QUARTER_HOUR
from clslab.simulation.devices import Battery, Car, Conduct, Inverter, Load, Wallbox
from clslab.simulation.scenario import Fault, Mishap, Scenario, Visit
from clslab.simulation.sensors import Distortion, Lie, Sensor

LINE = {"driver": "sunspec", "address": "127.0.0.1:1"}
START = datetime(2026, 6, 1, 10, tzinfo=UTC)
ALWAYS = 10_000


def staged(seconds, *faults, cars=None, fuse_a=35, house_w=2070, limit_w=None, pv_w=0, max_a=16, meter=True):
    """The limit comes after 10 s, and the cars after 20 s."""
    it = Scenario(0, START, fuse_a=fuse_a, planning_s=2, faults=list(faults), length_s=seconds)
    it.config = {"site": {"fuse_a": fuse_a}, "grid": {}, "chargers": {}}
    it.household = {0: (house_w / 690,) * 3}
    for number, (name, car) in enumerate((cars or {"garage": Car()}).items(), 1):
        it.config["chargers"][name] = {"driver": "keba-udp", "address": f"127.0.0.{number}:1", "max_a": max_a}
        it.house.wallboxes[name] = Wallbox(max_a, (0, 1, 2), 6, 60, Sensor(2), 2)
        it.visits.append(Visit(name, 20, car))
    if meter:
        it.house.meter, it.config["meter"] = Sensor(1), LINE
    if pv_w:
        it.house.inverters["roof"], it.sunshine = Inverter(10_000, Sensor(2)), {0: pv_w / 10_000}
        it.config["inverters"] = {"roof": LINE | {"peak_w": 10_000}}
    if limit_w is not None:
        yellow = GridStateCommand(id="limit", issued_at=it.at(10), state="yellow", limit_w=float(limit_w))
        it.commands.append((10, yellow))
    return it


def lie(kind, size=0, phase=None, where="meter", start_s=0, end_s=ALWAYS):
    return Fault(start_s, end_s, Lie(Distortion(kind), size, phase), where)


def two_cars():
    return {"garage": Car(), "carport": Car()}


def with_heat_pump(it):
    it.house.limited_loads["heat-pump"], it.heating = Load(9000, Sensor(2)), {0: 1}
    it.config["eebus"] = {"loads": {"heat-pump": {"rated_w": 9000}}}
    return it


def meter_reversed():
    return staged(300, lie("reversed"), limit_w=4200)


def ignored_limit():
    return staged(
        240, Fault(0, ALWAYS, Conduct.IGNORES, "garage"), cars=two_cars(), limit_w=13_020, fuse_a=63
    )


def unmeasured_and_ignored():
    it = staged(120, Fault(0, ALWAYS, Conduct.IGNORES, "garage"), lie("absent", where="garage"), meter=False)
    it.commands.append(
        (70, GridStateCommand(id="limit", issued_at=it.at(70), state="yellow", limit_w=4200.0))
    )
    return it


def staircase():
    it = staged(200, cars=two_cars(), fuse_a=50)
    it.household |= {100 + 3 * step: (24.0 + 5 * step, 5.0, 5.0) for step in range(5)}
    return it


def one_phase_car():
    return staged(200, cars={"garage": Car(1, 32)}, max_a=32, fuse_a=50)


def shared_circuit():
    it = staged(120, cars=two_cars(), fuse_a=63)
    it.circuit = 20, ["garage", "carport"]
    it.config["site"]["circuits"] = {"shed": {"fuse_a": 20, "devices": it.circuit[1]}}
    return it


def battery_beside_car():
    it = staged(240, house_w=5000, fuse_a=63)
    it.household[61] = (2200 / 690,) * 3
    it.house.meter = Sensor(2)
    it.house.batteries["battery"] = Battery(5000, Sensor(1))
    sizes = {"capacity_wh": 10_000, "max_charge_w": 5000, "max_discharge_w": 5000}
    it.config["batteries"] = {"battery": LINE | sizes}
    return it


def slow_clock():
    """The car has no time to lose, and by a clock that is three hours behind, power is dear."""
    it = staged(1800, Fault(5, 6, Mishap.CLOCK_JUMP, size_s=-3 * 3600), meter=False)
    it.visits = [Visit("garage", 20, Car(), 6000, 2100)]
    prices = [400.0] * 24 + [50.0] * 96
    it.prices = Prices(
        issued_at=START, start=START - 24 * QUARTER_HOUR, eur_per_mwh=prices, known=[True] * 120
    )
    return it


def market_flood():
    it = staged(60, meter=False)
    levels = tuple(Level(limit_w=20_000.0 + at) for at in range(1000))
    for number in range(30):
        times = {"issued_at": it.at(30 + number / 100), "start": it.at(3600 + number), "seconds": 240.0}
        schedule = FunctionCommand(id=f"s{number}", party="market", kind="schedule", levels=levels, **times)
        it.commands.append((30, schedule))
    it.commands.append((40, GridStateCommand(id="after-flood", issued_at=it.at(40), state="red")))
    return it
