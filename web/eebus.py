"""The form that pairs an EEBUS device, on the box and in the backend."""

from clscore.messages.eebus import EebusStatus, Pairing, parse_ship_address, parse_ski
from steuerbox_web.forms import Form
from steuerbox_web.i18n import _


def pairing_forms(status: EebusStatus | None) -> dict[str, Form]:
    devices = status.devices if status else {}
    return {
        name: Form(it.model_dump(mode="json", include={"ski", "address"})) for name, it in devices.items()
    }


def read_pairing(form: Form, status: EebusStatus, name: str) -> Pairing | None:
    """None if the form has errors."""
    if form.flag("unpair"):
        return Pairing()
    ski = address = None
    try:
        ski = parse_ski(form.text("ski", longest=1000) or "")
    except ValueError:
        form.reject("ski", _("An SKI has 40 characters: digits, and letters from a to f."))
    if ski == status.ski:
        form.reject("ski", _("This is the SKI of the box. Enter that of the device."))
    elif (other := status.holder_of(ski, beside=name)) is not None:
        form.reject("ski", _("This SKI is already that of %(name)s.", name=other))
    if (typed := form.text("address", required=False)) is not None:
        try:
            address = parse_ship_address(typed)
        except ValueError:
            form.reject("address", _("Write an address and a port, such as 192.168.1.30:4712."))
    return None if form.errors else Pairing(ski=ski, address=address)
