"""`steuerbox plan`: the box's planning, offline."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(plan)


def plan(
    job_file: Annotated[Path, typer.Argument(metavar="JOB.json", help="Prices, limits and cars.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table and a chart.")] = False,
    budget_s: Annotated[
        float, typer.Option("--budget-s", min=0, max=3600, help="Seconds that the solver may take.")
    ] = 60,
) -> None:
    """Plan a job file as the box would."""
    from steuerbox.planning.jobfile import read_job
    from steuerbox.planning.planner import make_plan

    job = read_job(job_file)
    result = make_plan(job, budget_s)
    if result.fallback:
        print(f"This is the earliest plan, not the cheapest: {result.fallback}.", file=sys.stderr)
    if as_json:
        print(json.dumps(result.model_dump(mode="json")))
        return
    from rich.console import Console

    from steuerbox.planning.terminal import show

    show(job, result, Console())
