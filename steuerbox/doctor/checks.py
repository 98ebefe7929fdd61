"""The steps that do not depend on the channel: certificates, time and devices."""

import asyncio
import contextlib
from collections.abc import Callable

from clscore.causes import Cause
from clscore.channel.home import HomeSide
from clscore.ntp.trust import ClockState
from clscore.times import utc_now
from steuerbox.config.box import BoxConfig
from steuerbox.doctor.report import CheckResult
from steuerbox.integrations.backend.identity import expiry_warnings, held_certificates
from steuerbox.metrology.clock import BoxClock

DeviceStates = dict[str, tuple[bool, str | None]]
"""By name: whether the device answers, and what is wrong with it."""

_DEVICE_ADVICE = Cause(
    "todo.check-device",
    "Check its power, cable and address, and that its interface is switched on and no other "
    "program holds it. `steuerbox device probe ADDRESS` shows what answers there.",
)


async def wait_until(condition: Callable[[], object], timeout_s: float | None) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            while not condition():
                await asyncio.sleep(0.05)


def certificates_step(side: HomeSide) -> CheckResult:
    held = held_certificates(side)
    if warnings := [*filter(None, [side.problem]), *expiry_warnings(held, utc_now())]:
        return CheckResult(name="certificates", state="warning", detail=". ".join(warnings))
    return CheckResult(
        name="certificates",
        state="ok",
        detail=Cause(
            "doctor.certificate",
            "{name}, until {day}",
            name=held[0].name,
            day=f"{held[0].not_after:%Y-%m-%d}",
        ),
    )


async def time_step(config: BoxConfig) -> CheckResult:
    if config.time is None:
        todo = Cause(
            "todo.add-time", "Add a [time] section, or records will say that their time is unchecked."
        )
        return CheckResult(
            name="time",
            state="warning",
            detail=Cause("doctor.clock-unchecked", "the clock is not checked"),
            todo=todo,
        )
    verdict = await BoxClock(config.time, config.channel).check()
    if verdict.trusted:
        detail = Cause(
            "doctor.clock",
            "offset {offset} s, delay {delay} s",
            offset=f"{verdict.offset_s:+.3f}",
            delay=f"{verdict.delay_s:.3f}",
        )
        return CheckResult(name="time", state="ok", detail=detail)
    todo = Cause("todo.check-time", "Check time.server and time.source.")
    question = Cause("ask.ntp-port", "At which port does the gateway offer NTP in TLS?")
    if verdict.state is ClockState.WRONG:
        todo = Cause("todo.set-clock", "Set the clock, or set time.helper so that the box corrects it.")
        question = Cause(
            "ask.gateway-clock", "If the box's clock is right: is the gateway's clock synchronised?"
        )
    return CheckResult(
        name="time",
        state="failed",
        detail=verdict.problem or verdict.state,
        todo=todo,
        ask_gwa=question if config.time.source == "gateway" else None,
    )


def device_steps(states: DeviceStates) -> list[CheckResult]:
    steps = [
        CheckResult(
            name="devices",
            device=name,
            state="warning" if problem else "ok",
            detail=problem or Cause("doctor.device-answers", "answers"),
        )
        if is_online
        else CheckResult(
            name="devices",
            device=name,
            state="failed",
            detail=problem or Cause("doctor.silent", "silent"),
            todo=_DEVICE_ADVICE,
        )
        for name, (is_online, problem) in states.items()
    ]
    return steps or [
        CheckResult(name="devices", state="skipped", detail=Cause("doctor.no-devices", "none is configured"))
    ]
