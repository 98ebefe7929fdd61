"""Runs in EMHASS's venv: plans one of our job files with a battery, PV and one car, and prints the bill."""

import asyncio
import json
import logging
import sys
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas
from emhass import optimization, utils


def _settings(job: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    (car,), battery, minutes = job["cars"], job["battery"], job["slot_minutes"]

    def slot(key: str) -> int:
        passed = datetime.fromisoformat(car[key]) - datetime.fromisoformat(job["start"])
        return int(passed.total_seconds() // (60 * minutes))

    per_load = [key for key, value in defaults.items() if isinstance(value, list) and len(value) == 2]
    return defaults | {
        **{key: defaults[key][:1] for key in per_load if not key.startswith("sensor")},
        "optimization_time_step": minutes,
        "num_threads": 1,
        "lp_solver_mip_rel_gap": 1e-4,
        "maximum_power_from_grid": 50_000,
        "maximum_power_to_grid": 50_000,
        "number_of_deferrable_loads": 1,
        "treat_deferrable_load_as_semi_cont": [False],
        "minimum_power_of_deferrable_loads": [4140],
        "nominal_power_of_deferrable_loads": [11040],
        "operating_hours_of_each_deferrable_load": [car["energy_kwh"] / 11.04],
        "start_timesteps_of_each_deferrable_load": [slot("arrival")],
        "end_timesteps_of_each_deferrable_load": [slot("departure")],
        "set_use_pv": True,
        "set_use_battery": True,
        "battery_nominal_energy_capacity": battery["capacity_kwh"] * 1000,
        "battery_minimum_state_of_charge": battery["reserve_kwh"] / battery["capacity_kwh"],
        "battery_maximum_state_of_charge": 1.0,
        "battery_target_state_of_charge": battery["stored_kwh"] / battery["capacity_kwh"],
        "battery_charge_power_max": battery["max_charge_w"],
        "battery_discharge_power_max": battery["max_discharge_w"],
    }


def main(path: Path) -> None:
    job, log = json.loads(path.read_text()), logging.getLogger("emhass")
    package = Path(utils.__file__).parent
    places = {"root_path": package, "associations_path": package / "data" / "associations.csv"}
    settings = _settings(job, json.loads((package / "data" / "config_defaults.json").read_text()))
    parts = utils.get_yaml_parse(
        asyncio.run(utils.build_params(places, {"time_zone": "UTC"}, settings, log)), log
    )
    table = pandas.DataFrame(
        {"buy": job["prices_eur_per_kwh"], "sell": job["feed_in_eur_per_kwh"]}
        | {"pv": job["pv_w"], "load": job["household_w"]},
        pandas.date_range(job["start"], periods=len(job["pv_w"]), freq=f"{job['slot_minutes']}min"),
    )
    solver = optimization.Optimization(*parts, "buy", "sell", "profit", places, log, num_timesteps=len(table))
    plan = solver.perform_dayahead_forecast_optim(table[["buy", "sell"]].copy(), table.pv, table.load)
    kwh_per_w = job["slot_minutes"] / 60_000
    bill = plan.P_grid.clip(lower=0) * table.buy + plan.P_grid.clip(upper=0) * table.sell
    print(json.dumps({"cost_eur": bill.sum() * kwh_per_w, "car_kwh": plan.P_deferrable0.sum() * kwh_per_w}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
