"""The cheapest currents as a mixed-integer programme."""

import pulp

from steuerbox.planning.draft import TINY, Draft
from steuerbox.planning.job import VOLTS


def cheapest(reserved: Draft, earliest: Draft, seconds: float) -> Draft | None:
    """Each car gets as much as in the earliest plan, and a fast one gets it at the same times."""
    job, problem = reserved.job, pulp.LpProblem("plan")
    costs, power = [], [[] for _ in range(job.slot_count)]  # type: ignore[var-annotated]
    variables = {}
    for index, stay in enumerate(reserved.stays):
        floor = (earliest if stay.car.mode == "fast" else reserved).energy_kwh(stay)
        was_on, was_done, energies = int(stay.car.charging), 0, []
        for slot in stay.hours:
            name, kwh_per_a = f"{index}_{slot}", stay.kwh_per_a(slot)
            on, done = (problem.add_variable(f"{kind}{name}", 0, 1, "Integer") for kind in "od")
            mean = problem.add_variable(f"m{name}", floor.get(slot, 0) / kwh_per_a)
            held, start = (problem.add_variable(f"{kind}{name}", 0) for kind in "hs")
            problem += held >= mean
            problem += held >= stay.car.min_a * on
            problem += held <= stay.car.max_a * on
            problem += mean >= stay.car.min_a * (on - done)
            problem += done >= was_done
            problem += on + was_done <= 1
            problem += start >= on - was_on
            price = job.prices_eur_per_kwh[slot] + 1e-6 * slot / job.slot_count
            costs.append(price * kwh_per_a * mean + (job.start_cost_eur + 1e-5) * start)
            power[slot].append(VOLTS * stay.car.phases * held)
            energies.append(kwh_per_a * mean)
            variables[stay, slot] = mean
            was_on, was_done = on, done
        if energies:
            problem += pulp.lpSum(energies) == sum(earliest.energy_kwh(stay).values())
    draft = Draft(job)
    for terms, room_w in zip(power, draft.car_room_w, strict=True):
        if terms and room_w < float("inf"):
            problem += pulp.lpSum(terms) <= room_w
    problem += 1e4 * pulp.lpSum(costs)
    problem.solve(pulp.HiGHS(msg=False, timeLimit=seconds, gapRel=0, threads=1, presolve="off"))
    draft = reserved.copy()
    for (stay, slot), mean in variables.items():
        if mean.value() is None:
            return None
        draft.set_current(stay, slot, max(stay.car.min_a, mean.value()) if mean.value() > TINY else 0)
    return draft
