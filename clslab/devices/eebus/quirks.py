"""Where two open EEBUS stacks differ from each other and from the specification."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Quirks:
    separate_entities: bool = False
    """LPC and LPP each have an entity, use the same limit id, and subscribe to the heartbeat."""
    early_data: bool = False
    """Sends SPINE before the handshake is over, and serves no limits until that is answered."""
    only_ship_1_0: bool = False
    positive_production: bool = False
    silent_when_unbound: bool = False
    partial_notifications: bool = False
    """Only what has changed, and no `scale` of 0."""
    lax: bool = False
    """Takes values that the specification forbids."""
    drops_strangers: bool = False
    stays_in_failsafe: bool = False


QUIRKS = {
    "eebus-go": Quirks(lax=True),
    "openeebus": Quirks(
        separate_entities=True,
        early_data=True,
        only_ship_1_0=True,
        positive_production=True,
        silent_when_unbound=True,
        partial_notifications=True,
        drops_strangers=True,
    ),
}
