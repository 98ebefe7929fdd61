"""The [relays] section: boards, and what their contacts say."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from clscore.config import ConfigPath, Settings
from clscore.messages.base import Name
from steuerbox.config.codings import (
    CONSUMPTION_CODINGS,
    FEED_IN_CODINGS,
    Coding,
    LoadLevel,
    Percent,
    Step,
    pattern_of,
    safe_path,
    step_within,
)
from steuerbox.config.modbus import ModbusSettings

Channel = Annotated[int, Field(ge=0, le=65535, strict=True)]
Pattern = Annotated[str, StringConstraints(pattern="^[01]{1,4}$")]


class LatchingCoils(Settings):
    close: Channel
    """The channel whose pulse closes the contact."""
    open: Channel
    """The channel whose pulse opens it."""


class _Board(Settings):
    relays: dict[Name, Channel] = Field({}, max_length=64)
    """Each relay's name, with its GPIO line or its coil's address."""
    latching: dict[Name, LatchingCoils] = Field({}, max_length=32)
    """Relays that keep their state without power, and get a pulse on one of two channels."""
    inputs: dict[Name, Channel] = Field({}, max_length=64)
    """Each contact that is read, with its GPIO line or its discrete input's address."""
    pulse_s: float = Field(0.1, ge=0.005, le=2)
    """How long a latching relay's coil is driven."""
    settle_s: float = Field(0.03, ge=0, le=1)
    """How long a contact takes to move. The next one of its group waits for it."""

    @property
    def output_channels(self) -> list[int]:
        pulsed = (channel for coils in self.latching.values() for channel in (coils.close, coils.open))
        return [*self.relays.values(), *pulsed]


class GpioBoardSettings(_Board):
    driver: Literal["gpio"]
    chip: ConfigPath
    """Such as /dev/gpiochip0."""
    active_low: bool = False
    """True if the board pulls a relay in when its line is low."""
    inputs_active_low: bool = True
    """True: a contact joins its line to ground, against a pull-up. False: to 3.3 V, against a pull-down."""

    @model_validator(mode="after")
    def _lines_differ(self) -> Self:
        _refuse_repeats([*self.output_channels, *self.inputs.values()], "line {} is used twice")
        return self


class ModbusBoardSettings(_Board, ModbusSettings):
    driver: Literal["modbus"]

    @model_validator(mode="after")
    def _addresses_differ(self) -> Self:
        _refuse_repeats(self.output_channels, "coil {} is used twice")
        _refuse_repeats(list(self.inputs.values()), "input {} is used twice")
        return self


BoardSettings = Annotated[GpioBoardSettings | ModbusBoardSettings, Field(discriminator="driver")]


class ContactGroup(Settings):
    """Up to four contacts of one board that carry one signal."""

    role: str
    contacts: tuple[Name, ...] = Field(min_length=1, max_length=4)
    """In the order of the coding's digits."""
    coding: str = "fixed"
    """The name of a built-in table of patterns and their meanings."""
    steps: Mapping[Pattern, Step] | None = None
    """A table of your own in place of `coding`, such as { "00" = 100, "01" = 50, "11" = 0 }."""
    inverted: tuple[Name, ...] = ()
    """Contacts that are open where the coding says closed."""

    @property
    def table(self) -> Coding:
        return self.steps or self._codings[self.coding]

    def pattern(self, closed: Mapping[str, bool]) -> str:
        """What these positions of the contacts spell."""
        return "".join("01"[closed[name] != (name in self.inverted)] for name in self.contacts)

    def positions(self, pattern: str) -> dict[str, bool]:
        """Which contacts are closed to spell `pattern`."""
        digits = zip(self.contacts, pattern, strict=True)
        return {name: (digit == "1") != (name in self.inverted) for name, digit in digits}

    @property
    def _codings(self) -> dict[str, Coding]:
        return FEED_IN_CODINGS if self.role == "feed-in" else CONSUMPTION_CODINGS

    @model_validator(mode="after")
    def _coding_fits(self) -> Self:
        if self.coding not in self._codings:
            raise ValueError(f"coding must be one of {', '.join(self._codings)} for the role {self.role}")
        if self.steps is not None and len(set(self.steps.values())) < 2:
            raise ValueError("steps must have at least two different values")
        for pattern, step in self.table.items():
            if len(pattern) != len(self.contacts):
                raise ValueError(f"contacts must name {len(pattern)}, one for each digit of {pattern}")
            if isinstance(step, LoadLevel) == (self.role == "feed-in"):
                wanted = "percentages" if self.role == "feed-in" else f"words ({', '.join(LoadLevel)})"
                raise ValueError(f"steps must be {wanted} for the role {self.role}")
        if strangers := set(self.inverted) - set(self.contacts):
            raise ValueError(f"inverted names {min(strangers)}, which is not among the contacts")
        return self


class _Output(ContactGroup):
    hold_s: float = Field(10, ge=0, le=3600)
    """How long a state is kept before a looser one follows. A stricter one never waits."""

    def step_for(self, limit: Step) -> Step:
        """What the contacts will say when told `limit`. Looser only if they have nothing so strict."""
        return step_within(self.table, limit)

    @model_validator(mode="after")
    def _every_change_is_safe(self) -> Self:
        used = sorted({pattern_of(self.table, step) for step in self.table.values()})
        for start, end in combinations(used, 2):
            if safe_path(self.table, start, end) is None:
                raise ValueError(
                    f"steps: every way from {start} to {end} passes a looser or an undefined pattern; "
                    "add what the patterns between them mean"
                )
        return self


class GridOutputSettings(_Output):
    """Passes the grid's state on to a device that the box knows no more about: free, dim or off."""

    role: Literal["grid"]


class FeedInOutputSettings(_Output):
    """Passes the feed-in limit on to an inverter."""

    role: Literal["feed-in"]


class LoadSettings(_Output):
    """A heat pump, a water heater or another load that the box switches and budgets."""

    role: Literal["load"]
    coding: str = "contactor"
    """The name of a built-in table of patterns and their meanings."""
    hold_s: float = Field(60, ge=0, le=3600)
    """How long a state is kept before a looser one follows. A stricter one never waits."""
    kind: Literal["heat-pump", "cooling", "other"] = "other"
    """Heat pumps and coolers count for the site's §14a minimum."""
    rated_w: float = Field(gt=0, le=1e6)
    """Its greatest electrical power."""
    dimmed_w: float = Field(4200, ge=0, le=1e6)
    """The most that it draws when dimmed."""
    phases: Literal[1, 2, 3] = 3
    """How many phases it draws from."""
    daily_kwh: float = Field(0, ge=0, le=1e4)
    """The energy to move into the day's cheapest hours. 0: it runs when it likes."""
    longest_pause_s: float = Field(7200, ge=0, le=86400)
    """How long it may be kept off to save money."""
    min_run_s: float = Field(600, ge=0, le=86400)
    """How long it runs once started, unless the grid or the fuse says otherwise."""
    priority: int = Field(0, ge=-100, le=100)
    """When power is short, a higher number is served first."""

    def most_w(self, level: Step | None) -> float:
        """What it may draw at a level. Unknown counts as running."""
        if level is LoadLevel.OFF:
            return 0.0
        return min(self.dimmed_w, self.rated_w) if level is LoadLevel.DIM else self.rated_w


OutputSettings = Annotated[
    GridOutputSettings | FeedInOutputSettings | LoadSettings, Field(discriminator="role")
]


class _Input(ContactGroup):
    debounce_s: float = Field(0.2, ge=0, le=5)
    """How long a looser pattern must stand before it counts."""
    fallback_after_s: float = Field(10, ge=0, le=600)
    """How long the last state outlives a fault. At the start there is none, and the fallback applies."""


class GridInputSettings(_Input):
    """Another control box's contacts that limit consumption."""

    role: Literal["grid"]
    fallback: LoadLevel = LoadLevel.DIM
    """What applies while the contacts cannot be read."""


class FeedInInputSettings(_Input):
    """Another control box's contacts that limit feed-in."""

    role: Literal["feed-in"]
    fallback: Percent = 60
    """What applies while the contacts cannot be read."""


InputSettings = Annotated[GridInputSettings | FeedInInputSettings, Field(discriminator="role")]


class RelaySettings(Settings):
    boards: dict[Name, BoardSettings] = Field({}, max_length=16)
    """The hardware, with a name for each contact."""
    outputs: dict[Name, OutputSettings] = Field({}, max_length=64)
    """What the box says with its relays."""
    inputs: dict[Name, InputSettings] = Field({}, max_length=16)
    """What another control box says to this one."""

    @property
    def loads(self) -> dict[str, LoadSettings]:
        return {name: output for name, output in self.outputs.items() if isinstance(output, LoadSettings)}

    @property
    def spare(self) -> list[str]:
        """The relays that belong to no output."""
        used = {name for output in self.outputs.values() for name in output.contacts}
        wired = (name for board in self.boards.values() for name in (*board.relays, *board.latching))
        return [name for name in wired if name not in used]

    @model_validator(mode="after")
    def _contacts_exist(self) -> Self:
        relays = {name: [*board.relays, *board.latching] for name, board in self.boards.items()}
        inputs = {name: list(board.inputs) for name, board in self.boards.items()}
        for section, groups, wired in (("outputs", self.outputs, relays), ("inputs", self.inputs, inputs)):
            _refuse_repeats(
                [c for names in wired.values() for c in names], "boards: two contacts are named {}"
            )
            _refuse_repeats(
                [c for each in groups.values() for c in each.contacts], section + ": {} is used twice"
            )
            for name, group in groups.items():
                if not any(set(group.contacts) <= set(names) for names in wired.values()):
                    known = "; ".join(f"{board} has {', '.join(c) or 'none'}" for board, c in wired.items())
                    raise ValueError(
                        f"{section}.{name}.contacts: must all be on one board ({known or 'there is none'})"
                    )
        return self


def _refuse_repeats(values: Sequence[object], text: str) -> None:
    for value in values:
        if values.count(value) > 1:
            raise ValueError(text.format(value))
