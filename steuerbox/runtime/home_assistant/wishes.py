"""Reads a charge wish from the home's broker: a button's word, or the JSON that the box's route takes."""

from datetime import datetime

from pydantic import ValidationError

from clscore.errors import InputError
from clscore.validation import explain
from steuerbox.site.wishes import DefaultWish, Mode, Wish

MAX_WISH_BYTES = 4096


def wish_of(payload: bytes, default: DefaultWish, last: Wish | None, now: datetime) -> Wish | None:
    """None asks to stop. Raises InputError."""
    if len(payload) > MAX_WISH_BYTES:
        raise InputError(f"a wish may have {MAX_WISH_BYTES} bytes")
    word = payload.decode("utf-8-sig", "replace").strip()
    try:
        if word.startswith("{"):
            return Wish.model_validate_json(word)
        if word.lower() == "stop":
            return None
        if word.lower() not in list(Mode):
            raise InputError(f"a wish is {', '.join(Mode)}, stop, or a JSON object")
        return _usual_wish(Mode(word.lower()), default, last, now)
    except ValidationError as error:
        raise InputError(explain(error, Wish)[0]) from None


def _usual_wish(mode: Mode, default: DefaultWish, last: Wish | None, now: datetime) -> Wish:
    if mode is not Mode.COST:
        return Wish(mode=mode, vehicle=(last or default).vehicle)
    usual = last if last and last.target_range_km and default.target_range_km is None else default
    if usual.target_range_km is None:
        raise InputError("cost mode needs a range; set one in the default charge on the box's page")
    return Wish(
        mode=mode,
        vehicle=usual.vehicle,
        min_range_km=usual.min_range_km,
        target_range_km=usual.target_range_km,
        departure=default.next_departure(now),
    )
