"""`steuerbox doctor`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from steuerbox.doctor.report import Report

_TITLES = {"tcp": "TCP", "socks": "SOCKS", "tls": "TLS", "profile": "Proxy profile", "mqtt": "MQTT"}


def register(app: typer.Typer) -> None:
    app.command()(doctor)


def doctor(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The box's TOML configuration.")],
    trace: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the channel's first bytes, without secrets.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the steps as JSON.")] = False,
) -> None:
    """Check the way to the backend, the clock and the devices, and say what to do. The service may run."""
    import asyncio
    import logging

    from clscore import __version__
    from clscore.config import load_config
    from steuerbox.config.box import BoxConfig
    from steuerbox.doctor.stopped import examine

    settings = load_config(config, BoxConfig)
    logging.getLogger("steuerbox.integrations.backend.link").setLevel(
        logging.ERROR
    )  # the report says it better
    if sys.stderr.isatty():
        print("Checking; a step that gets no answer can take half a minute.", file=sys.stderr)
    report = asyncio.run(examine(settings))
    unprinted: dict[str, Any] = {"trace": True, "steps": {"__all__": {"causes"}}}
    print(report.model_dump_json(exclude=unprinted) if as_json else _as_text(report))
    if trace is not None and (channel := settings.channel) is not None:
        head = f"steuerbox {__version__}, mode {channel.mode}, framing {channel.framing}"
        trace.write_text("\n".join([head, " seconds  sender  layer bytes", *report.trace, ""]), "utf-8")
    raise typer.Exit(0 if report.ok else 1)


def _as_text(report: "Report") -> str:
    lines = ["The service is running; this is what it sees.", ""] if report.is_from_service else []
    for step in report.steps:
        title = step.device or _TITLES.get(step.name, step.name.capitalize())
        lines.append(
            f"{step.state.upper() if step.state == 'failed' else step.state:8} {title:16} {step.detail}"
        )
    if step_to_mend := report.first_failure or next((each for each in report.steps if each.todo), None):
        advice = {"What to do": step_to_mend.todo, "Ask the gateway administrator": step_to_mend.ask_gwa}
        lines += [f"\n{label}: {text}" for label, text in advice.items() if text]
    return "\n".join(lines)
