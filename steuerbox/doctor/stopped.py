"""Examines a box whose service does not run: opens one channel, logs in, and only reads from devices."""

import asyncio

from clscore.causes import Cause, joined
from clscore.channel.certificates import fingerprint
from clscore.channel.home import home_side
from clscore.channel.source import channel_source
from clscore.channel.streams import cancel_all
from clscore.config import Settings
from clscore.errors import InputError
from clscore.mqtt import MqttConnection
from steuerbox.config.box import BoxConfig
from steuerbox.devices.catalogue import type_of
from steuerbox.devices.search import probe
from steuerbox.doctor.checks import certificates_step, device_steps, time_step, wait_until
from steuerbox.doctor.path import not_reached, path_steps
from steuerbox.doctor.report import CheckResult, Report, ask_service
from steuerbox.integrations.backend.link import BackendLink


async def examine_stopped(config: BoxConfig) -> Report:
    if config.channel is None:
        return Report(steps=[await time_step(config), *await _devices(config)], is_from_service=False)
    try:
        side = home_side(config.channel)
    except InputError as error:
        todo = Cause(
            "todo.make-certificate",
            "Make the box's pair with `steuerbox certificates make`, and check the paths in [channel].",
        )
        question = Cause(
            "ask.send-certificate",
            "If channel.gateway_cert is at fault: please send the gateway's HAN certificate.",
        )
        failure = CheckResult(
            name="certificates", state="failed", detail=str(error), todo=todo, ask_gwa=question
        )
        rest = not_reached("tcp", "socks", "tls", "profile", "mqtt", "time")
        return Report(steps=[failure, *rest, *await _devices(config)], is_from_service=False)
    problem, devices = await asyncio.gather(_log_in(config), _devices(config))
    assert side.attempt is not None
    steps = [
        certificates_step(side),
        *path_steps(config.channel, fingerprint(side.presented().certificate), side.attempt, problem),
        await time_step(config),
        *devices,
    ]
    uses_next = problem is None and side.attempt.is_with_next
    return Report(
        steps=steps, is_from_service=False, uses_next_certificate=uses_next, trace=side.attempt.trace
    )


async def _log_in(config: BoxConfig) -> str | None:
    """Why it failed, if it did."""
    assert config.channel is not None and config.uplink is not None
    source = channel_source(config.channel)
    # In a rollover, some gateways refuse the first certificate only by closing the channel.
    for _ in home_side(config.channel).choices:
        if (problem := await _first_outcome(BackendLink(config.id, config.uplink, source))) is None:
            break
    return problem


async def _first_outcome(link: BackendLink) -> str | None:
    async def stay_silent(connection: MqttConnection) -> None:
        await asyncio.Event().wait()

    task = asyncio.create_task(link.run(stay_silent))
    try:
        await wait_until(lambda: link.connected or link.problem, None)
        return link.problem
    finally:
        await cancel_all(task)


async def _devices(config: BoxConfig) -> list[CheckResult]:
    sections: dict[str, tuple[str, Settings]] = {
        **{name: ("charger", each) for name, each in config.chargers.items()},
        **({"meter": ("meter", config.meter)} if config.meter else {}),
        **{f"inverter {name}": ("inverter", each) for name, each in config.inverters.items()},
        **{f"battery {name}": ("battery", each) for name, each in config.batteries.items()},
    }
    steps = []
    needs_service = [*config.relays.boards, *config.eebus.loads, *config.eebus.inverters]
    # One after the other: devices share buses, and many take only one connection.
    for name, (kind, settings) in sections.items():
        given = dict(settings)
        place = given.get("address") or given.get("serial_port")
        if place is None or not type_of(settings).is_probed:
            needs_service.append(name)
            continue
        line = {key: given.get(key) for key in ("unit", "baud", "serial_format")}
        if given.get("address"):
            line["baud"] = None
        result = await probe(
            str(place), maps_dir=config.maps_dir if config.maps_dir.is_dir() else None, **line
        )
        if found := [each for each in result.findings if each.kind == kind]:
            steps.append(CheckResult(name="devices", device=name, state="ok", detail=found[0].product))
        else:
            others = [f"{each.product} is a {each.kind}" for each in result.findings]
            why = joined(others or result.causes)
            cause = Cause(
                "doctor.not-found", "no {kind} at {place}: {cause}", kind=kind, place=place, cause=why
            )
            steps += device_steps({name: (False, cause)})
    detail = Cause("doctor.needs-service", "can be checked only while the service runs")
    steps += [
        CheckResult(name="devices", device=name, state="skipped", detail=detail) for name in needs_service
    ]
    return steps or device_steps({})


async def examine(config: BoxConfig) -> Report:
    """A second login would end the service's, so a running service is asked instead."""
    return await ask_service(config.state_dir) or await examine_stopped(config)
