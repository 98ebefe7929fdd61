"""The commissioning report: what is set up, in words. It holds no secret."""

import contextlib
from datetime import datetime

from clscore import __version__
from clscore.channel.certificates import fingerprint
from clscore.channel.tls import read_certificates
from clscore.errors import Failure
from clscore.market.tariff import terms_at
from clscore.times import BERLIN, utc_now
from steuerbox.doctor.report import CheckResult
from steuerbox.metrology.key import BoxKey
from steuerbox.metrology.seal import code_sha256
from steuerbox.model.site import Site
from steuerbox.setup.basics import grid_controls, tariff_kinds
from steuerbox.setup.devices import devices_in
from steuerbox.setup.draft import Draft
from steuerbox.setup.gateway import certificate_facts, modes
from steuerbox.setup.questions import Fact
from steuerbox_web import formats
from steuerbox_web.https import certificate_file
from steuerbox_web.i18n import _, pgettext

Sections = dict[str, list[Fact]]


def summary(draft: Draft) -> Sections:
    return {
        _("Site"): _site(draft),
        _("Gateway"): _gateway(draft),
        _("Devices"): _devices(draft) or [Fact(_("Devices"), _("None"))],
    }


def report(draft: Draft) -> Sections:
    """Of the settings in force, whatever has been drafted since."""
    draft.forget()
    config, notes = draft.checked(), draft.answers.notes
    box = [Fact(_("Software"), f"Steuerbox {__version__}")]
    if "at" in notes:
        box += [
            Fact(_("Set up by"), notes["installer"]),
            Fact(_("Set up on"), moment(datetime.fromisoformat(notes["at"]))),
        ]
    box.append(Fact(_("Hash of the legally relevant code"), code_sha256(), is_code=True))
    with contextlib.closing(BoxKey(config.metrology, config.state_dir)) as key:
        try:
            box.append(Fact(_("Public key of the records"), key.signer().public.der.hex(), is_code=True))
        except Failure as failure:
            box.append(Fact(_("Public key of the records"), str(failure)))
    if config.web.https:
        shown = read_certificates(certificate_file(config.web, config.state_dir))[0]
        box.append(Fact(_("Fingerprint of the pages (HTTPS)"), fingerprint(shown), is_code=True))
    return summary(draft) | {_("Box"): box}


def moment(at: datetime) -> str:
    return f"{at.astimezone(BERLIN):%Y-%m-%d %H:%M}"


def check_title(step: CheckResult) -> str:
    titles = {
        "certificates": _("Certificates"),
        "profile": _("Proxy profile"),
        "time": _("Clock"),
        "devices": _("Devices"),
        "box": _("Box"),
    }
    if step.device is None:
        return titles.get(step.name, step.name.upper())
    kinds = {
        "meter": _("Grid meter"),
        "inverter": pgettext("device", "Inverter"),
        "battery": _("Battery"),
        "load": pgettext("device", "Controllable load"),
        "output": _("Relays"),
        "input": _("Contacts"),
    }
    kind, _space, name = step.device.partition(" ")
    return f"{kinds.get(kind, kind)} {name}".strip()


def check_states() -> dict[str, str]:
    return {"ok": _("Passed"), "warning": _("Warning"), "failed": _("Failed"), "skipped": _("Not checked")}


def _site(draft: Draft) -> list[Fact]:
    config, notes = draft.checked(), draft.answers.notes
    facts = [Fact(_("Address of the site"), notes["site"])] if notes.get("site") else []
    facts.append(Fact(_("Box id"), config.id))
    if config.site.fuse_a is not None:
        facts.append(Fact(_("Fuse"), f"{formats.typed_number(config.site.fuse_a)} A"))
    facts.append(Fact(_("Control under §14a EnWG"), grid_controls()[config.grid.control or "none"]))
    if (minimum_w := Site.of(config).grid.minimum_w) is not None:
        facts.append(Fact(_("Minimum under §14a"), f"{formats.number(minimum_w)} W"))
    terms = terms_at(config.tariff, utc_now())
    facts.append(
        Fact(_("Tariff"), tariff_kinds(config.channel is not None)[terms.energy if terms else "none"])
    )
    if vehicles := draft.answers.vehicles:
        facts.append(Fact(_("Vehicles"), ", ".join(each.label for each in vehicles)))
    return facts


def _gateway(draft: Draft) -> list[Fact]:
    channel = draft.checked().channel
    facts = [Fact(_("Way to the backend"), modes()[channel.mode if channel else "none"])]
    if channel is None:
        return facts
    places = {
        _("Gateway id"): draft.answers.notes.get("gateway_id"),
        _("The gateway's CLS address and port"): channel.gateway,
        _("The backend's address and port"): channel.target,
        _("Where the box waits for the gateway"): channel.accept,
    }
    facts += [Fact(label, str(place)) for label, place in places.items() if place]
    if channel.gateway_cert.exists():
        facts += certificate_facts(read_certificates(channel.gateway_cert))
    own = fingerprint(read_certificates(channel.cert)[0])
    return [*facts, Fact(_("Fingerprint of the box's certificate"), own, is_code=True)]


def _devices(draft: Draft) -> list[Fact]:
    config, facts = draft.checked(), []
    for device in devices_in(draft):
        table, parts = device.table(draft), [_(device.kind.title), device.where(draft)]
        if device.kind.section == ("chargers",):
            charger = config.chargers[device.name]
            limits = {
                "most": formats.typed_number(charger.max_a),
                "failsafe": formats.typed_number(charger.failsafe_a),
            }
            parts.append(f"{charger.phases} × " + _("%(most)s A, %(failsafe)s A if the box fails", **limits))
        parts += [formats.power(table[key]) for key in ("rated_w", "peak_w", "max_charge_w") if key in table]
        parts += [table[key] for key in ("coding", "serial") if key in table]
        facts.append(Fact(device.name or _("Meter"), " · ".join(filter(None, parts))))
    inverters = config.eebus.inverters.items()
    return facts + [Fact(name, f"EEBUS · {formats.power(each.peak_w)}") for name, each in inverters]
