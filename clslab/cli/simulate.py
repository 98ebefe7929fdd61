"""`clslab simulate`"""

import json
from typing import Annotated

import typer

from clscore.errors import InputError


def register(app: typer.Typer) -> None:
    app.command()(simulate)


def simulate(
    seeds: Annotated[
        str, typer.Option(metavar="LIST", help="One house for each, such as 1-200,731.")
    ] = "1-20",
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    timeline: Annotated[bool, typer.Option("--timeline", help="Print what happens in one house.")] = False,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=256, help="Processes. Default: one for each core.")
    ] = None,
) -> None:
    """Run the box in virtual houses whose hardware lies, and judge it by the truth. Exits 1 on a finding."""
    from clslab.simulation.campaign import Tally, seeds_in, verdicts

    chosen, tally = seeds_in(seeds), Tally()
    if timeline:
        if len(chosen) > 1 or as_json:
            raise InputError("--timeline takes one seed, and does not go with --json")
        raise typer.Exit(_print_timeline(chosen[0]))
    for verdict in verdicts(chosen, jobs):
        tally.add(verdict)
        for finding in () if as_json else verdict.findings:
            print(f"Seed {finding.seed}, {finding.rule}: {finding.detail}", flush=True)
    if as_json:
        print(json.dumps(tally.figures(), indent=2))
    else:
        print(
            f"Houses: {tally.houses}, virtual hours: {tally.seconds / 3600:g}, faults: {tally.faults}, "
            f"findings: {len(tally.findings)}. Digest: {tally.digest}"
        )
    raise typer.Exit(bool(tally.findings))


def _print_timeline(seed: int) -> bool:
    from clslab.simulation.observer import findings_of
    from clslab.simulation.run import play
    from clslab.simulation.scenario import scenario_of

    played = play(scenario_of(seed))
    print(json.dumps(played.scenario.config))
    print("Devices are shown with their power in kW, and in brackets what they are told, in A or kW.")
    for line in played.lines():
        print(line)
    findings = findings_of(played)
    for finding in findings:
        print(f"Finding, {finding.rule}: {finding.detail}")
    return bool(findings)
