"""Examines a running box by watching its own link and drivers, so that nothing is disturbed."""

import logging
from collections.abc import Callable

from clscore.causes import Cause
from clscore.channel.certificates import fingerprint
from clscore.channel.errors import NotDialledError
from clscore.channel.home import Attempt, home_side
from steuerbox.config.box import BoxConfig
from steuerbox.doctor.checks import DeviceStates, certificates_step, device_steps, time_step, wait_until
from steuerbox.doctor.path import path_steps
from steuerbox.doctor.report import CheckResult, Report, serve_reports
from steuerbox.model.status import BoxState, LinkState

log = logging.getLogger(__name__)

_DEVICES_WAIT_S = 3.0


async def answer_doctor(config: BoxConfig, link: LinkState, status: Callable[[], BoxState]) -> None:
    """Lets `steuerbox doctor` ask the running box."""
    try:
        await serve_reports(config.state_dir, lambda: examine_running(config, link, status))
    except OSError as error:
        log.warning("stop this service before you run `steuerbox doctor`, which cannot ask it: %s", error)


async def examine_running(
    config: BoxConfig, link: LinkState, status: Callable[[], BoxState], wait_s: float = 45.0
) -> Report:
    """While the link is down, waits up to `wait_s` for the outcome of a fresh attempt."""
    if config.channel is None:
        await _wait_for_devices(status, wait_s)
        steps = [await time_step(config), *_state_steps(status())]
        return Report(steps=steps, is_from_service=True)
    side = home_side(config.channel)
    stale = side.attempt

    def has_outcome() -> bool:
        side.hurry()
        attempt = side.attempt
        is_over = attempt is not stale and attempt is not None and attempt.is_over()
        # The channel closes a moment before the link knows why the login failed.
        return link.connected or (is_over and link.problem is not None)

    # The outcome is awaited last, since the next attempt would replace it.
    await _wait_for_devices(status, wait_s)
    await wait_until(has_outcome, wait_s)
    attempt, presented = side.attempt, side.presented()
    if attempt is None or (attempt is stale and attempt.error is None and not link.connected):
        attempt = Attempt()
        attempt.error = NotDialledError(
            Cause("doctor.no-channel", "no channel came about within {seconds} s", seconds=f"{wait_s:g}")
        )
    connected = link.connected
    problem = (
        None
        if connected
        else link.problem or Cause("doctor.login-unanswered", "no answer to the MQTT login yet")
    )
    steps = [
        certificates_step(side),
        *path_steps(config.channel, fingerprint(presented.certificate), attempt, problem),
        await time_step(config),
        *_state_steps(status()),
    ]
    uses_next = connected and attempt.is_with_next
    return Report(steps=steps, is_from_service=True, uses_next_certificate=uses_next, trace=attempt.trace)


def _state_steps(state: BoxState) -> list[CheckResult]:
    own = (
        CheckResult(
            name="box",
            device=part,
            state="failed" if state.has_safe_limit and part == "storage" else "warning",
            detail=problem,
        )
        for part, problem in state.problems.items()
        if part != "clock"  # it has its own step
    )
    return [*device_steps(device_states(state)), *own]


async def _wait_for_devices(status: Callable[[], BoxState], wait_s: float) -> None:
    await wait_until(
        lambda: all(up for up, _ in device_states(status()).values()), min(wait_s, _DEVICES_WAIT_S)
    )


def device_states(view: BoxState) -> DeviceStates:
    states = {name: (each.online, each.problem) for name, each in view.chargers.items()}
    for each in view.devices:
        name = each.name if each.name == each.kind else f"{each.kind} {each.name}"
        states[name] = each.online, each.problem
    return states
