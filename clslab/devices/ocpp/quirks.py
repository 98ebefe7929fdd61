"""How real stations depart from the standard. The defaults keep to it."""

from dataclasses import dataclass


@dataclass
class Quirks:
    only_level_0: bool = False
    """It reports stack level 3 all the same."""
    watts_only: bool = False
    ignores: tuple[str, ...] = ()
    """Purposes and kinds of profile that it accepts, to no effect."""
    refuses_profiles: bool = False
    sends_boot: bool = True
    switches_phases: bool = False
    clock_ahead_s: float = 0.0
    fixed_sample_s: int | None = None
    energy_only: bool = False
    """It samples its energy register alone, whatever it is asked for."""
    sends_totals: bool = True
    """False: power only for each phase, and in kW."""
