"""The report's charts, as places in percent, so that they fit any width and their text keeps its size."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

_MOST_GRID_LINES = 4
_LEAST_SPAN = 0.1


@dataclass(frozen=True)
class StepChart:
    description: str
    lines: Mapping[str, str]
    """An SVG path for each style."""
    grid: Sequence[tuple[float, str]]
    ticks: Sequence[tuple[float, str]]
    filled: bool


def step_chart(
    description: str,
    series: Mapping[str, Sequence[float]],
    ticks: Mapping[int, str],
    *,
    top: float = 0.0,
    filled: bool = False,
    most_lines: int = _MOST_GRID_LINES,
) -> StepChart:
    """Each value holds for one step. `ticks` labels the beginning of some steps. An area starts at zero."""
    values = [value for each in series.values() for value in each] + ([0.0, top] if filled else [])
    low, high = min(values), max(values)
    span, count = max(high - low, _LEAST_SPAN), max(map(len, series.values()))

    def x(index: int) -> float:
        return round(100 * index / count, 3)

    def y(value: float) -> float:
        return round(100 * (low + span - value) / span, 2)

    def path(each: Sequence[float]) -> str:
        steps = "".join(f"V{y(value):g}H{x(index + 1):g}" for index, value in enumerate(each))
        return f"M0 {y(0):g}{steps}V{y(0):g}z" if filled else f"M0 {y(each[0]):g}{steps}"

    step = _round_step(span / most_lines)
    levels = (n * step for n in range(math.ceil(low / step), math.floor((low + span) / step) + 1))
    return StepChart(
        description,
        {style: path(each) for style, each in series.items()},
        [(y(level), f"{level:g}") for level in levels],
        [(x(index), label) for index, label in ticks.items() if x(index) < 95],
        filled,
    )


def _round_step(least: float) -> float:
    magnitude = 10.0 ** math.floor(math.log10(least))
    return next(factor * magnitude for factor in (1, 2, 5, 10) if factor * magnitude >= least)
