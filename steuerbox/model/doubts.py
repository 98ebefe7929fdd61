"""Why the box distrusts a reading, and the likely cause in words. These types are stored."""

from dataclasses import dataclass, field
from enum import StrEnum

from clscore.causes import Cause


class Suspicion(StrEnum):
    REVERSED = "reversed"
    STUCK = "stuck"
    SCALED = "scaled"
    UNEXPLAINED_EXPORT = "unexplained-export"
    DISAGREES = "disagrees"
    OUT_OF_RANGE = "out-of-range"


@dataclass(frozen=True)
class Doubt:
    suspicion: Suspicion
    is_named: bool = False
    """It is more than chance, and is shown as a fault."""
    strikes: int = 1
    share: float = 0.0
    """How much of the last step went unexplained. A lie repeats itself, and chance does not."""
    quiet_s: float = field(default=0.0, compare=False)
    """Since the last contradiction."""


CAUSES = {
    Suspicion.REVERSED: Cause(
        "doubt.reversed",
        "it shows import as export; the meter or its current transformers are probably reversed",
    ),
    Suspicion.STUCK: Cause(
        "doubt.stuck",
        "it does not move when the devices do; it may have frozen, or they are not wired behind it",
    ),
    Suspicion.SCALED: Cause(
        "doubt.scaled",
        "it moves by another amount than the devices; check each phase's current transformer and its ratio",
    ),
    Suspicion.UNEXPLAINED_EXPORT: Cause(
        "doubt.unexplained-export",
        "it shows less than the devices allow; it may be reversed, or there is PV that grid.module_w omits",
    ),
    Suspicion.DISAGREES: Cause(
        "doubt.disagrees", "its power does not agree with the grid meter; check its own meter and the model"
    ),
    Suspicion.OUT_OF_RANGE: Cause(
        "doubt.out-of-range", "it reports a power that it cannot have; check the sign and scale of its meter"
    ),
}
OVERDRAWN = Cause("limit.overdrawn", "confirms its limit, but its own meter has shown more")
UNDECIDED = Cause("doubt.undecided", "the grid meter has not yet moved as the devices have")
