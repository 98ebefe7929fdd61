"""The fleet's figures as the Markdown tables of docs/scaling.md, with one million boxes worked out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from bench._fleet_relay import Relay
from clscore.messages.sync import HEARTBEAT_S

_BACKEND = ("head ends", "NATS", "workers", "PostgreSQL")
_GROWTH_TOLERANCE = 1.25
_MILLION = 10**6
_RECORDS_IN_A_DAY = 50
_COMMAND_S, _RESTART_S = 10, 120


@dataclass
class Measured:
    count: int
    received_s: float = math.nan
    acknowledged_s: float = math.nan
    restart_s: float = math.nan
    channel_kib: float = math.nan
    broker_kib: float = math.nan
    idle_broker_mib: float = math.nan
    message_us: float = math.nan
    cpu_ms: dict[str, dict[str, float]] = field(default_factory=dict)
    """For each box, by step and part."""
    haproxy: Relay | None = None

    @property
    def cost_ms(self) -> float:
        return sum(step[part] for step in self.cpu_ms.values() for part in _BACKEND)


def print_report(runs: Sequence[Measured]) -> bool:
    """Whether every target is met."""
    is_met = _print_targets(runs)
    largest = runs[-1]
    parts = (*_BACKEND, "boxes")
    _table(
        [f"CPU for each of {largest.count:,} boxes, ms", *parts],
        [[step, *(f"{used[part]:.2f}" for part in parts)] for step, used in largest.cpu_ms.items()],
    )
    _print_million(largest)
    if runs[0].haproxy is None:
        print("HAProxy is not installed, so there is no baseline.")
    return is_met


def _print_targets(runs: Sequence[Measured]) -> bool:
    baseline, rows, missed = runs[0].haproxy, [], []

    def row(name: str, read: Callable[[Measured], float], most: float | None, beside: float | None) -> None:
        if is_missed := most is not None and not all(read(run) <= most for run in runs):
            missed.append(name)
        target = "" if most is None else f"{most:.3g}, {'missed' if is_missed else 'met'}"
        rows.append([name, *(f"{read(run):.1f}" for run in runs), f"{beside:.1f}" if beside else "", target])

    login_ms, channel_kib, message_us = baseline or (None, None, None)
    most_ms = _GROWTH_TOLERANCE * runs[0].cost_ms if len(runs) > 1 else None
    row("A group command has reached every box, s", lambda run: run.received_s, _COMMAND_S, None)
    row(
        "Both receipts of each are stored and acknowledged, s",
        lambda run: run.acknowledged_s,
        _COMMAND_S,
        None,
    )
    row("All are back after both head ends were killed, s", lambda run: run.restart_s, _RESTART_S, None)
    row("Head-end memory for a channel, KiB", lambda run: run.channel_kib, 100, channel_kib)
    row("Memory of its NATS for a channel, KiB", lambda run: run.broker_kib, None, None)
    row("Memory of its NATS with no channel, MiB", lambda run: run.idle_broker_mib, None, None)
    row("Head-end CPU for a login, ms", lambda run: run.cpu_ms["Login"]["head ends"], None, login_ms)
    row(
        "Head-end CPU for a message, µs",
        lambda run: run.message_us,
        message_us and 2 * message_us,
        message_us,
    )
    row("Backend CPU for a box in the steps below, ms", lambda run: run.cost_ms, most_ms, None)
    _table(["Channels", *(f"{run.count:,}" for run in runs), f"HAProxy, {runs[0].count:,}", "At most"], rows)
    return not missed


def _print_million(run: Measured) -> None:
    loads = {
        f"A status from each every {HEARTBEAT_S} s": ("Status", HEARTBEAT_S),
        f"{_RECORDS_IN_A_DAY} signed records from each a day": ("Signed record", 86_400 / _RECORDS_IN_A_DAY),
        f"A command to all, acknowledged in {_COMMAND_S} s": ("Command", _COMMAND_S),
        f"All log in within {_RESTART_S} s": ("Login", _RESTART_S),
    }
    _table(
        ["Busy cores for one million boxes", *_BACKEND],
        [
            [name, *(f"{run.cpu_ms[step][part] / 1e3 * _MILLION / within_s:.1f}" for part in _BACKEND)]
            for name, (step, within_s) in loads.items()
        ],
    )
    gib = (run.channel_kib + run.broker_kib) * _MILLION / 2**20
    print(f"Their channels take {gib:.0f} GiB in the head ends and their NATS.")


def _table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    for cells in head, ["---", *["--:"] * (len(head) - 1)], *rows:
        print(f"| {' | '.join(cells)} |")
    print()
