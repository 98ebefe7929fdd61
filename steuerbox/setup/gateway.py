"""The steps for the gateway: the way to it, what to order for it, and trusting its certificate."""

import secrets
from pathlib import Path

from clscore.address import Address
from clscore.channel.dialer import shown_certificate
from clscore.channel.errors import ChannelError
from clscore.channel.settings import DIALLED_BY_BOX, ChannelSettings
from clscore.channel.tls import describe, parse_certificates, read_certificates
from clscore.files import write_atomically
from clscore.profiles.order import EmtCertificates, Order, remarks, write_profiles
from steuerbox.config.questions import Question
from steuerbox.integrations.backend.identity import make_identity
from steuerbox.setup.draft import Draft
from steuerbox.setup.questions import AnswerError, Fact, Values, WizardStep, as_pem
from steuerbox_web.i18n import N_, _

CLOCK_HELPER = Path("/run/steuerbox-clock.sock")
_DIALLED_BY_GATEWAY = ("hks4", "hks5")
_MODES = (*DIALLED_BY_BOX, *_DIALLED_BY_GATEWAY)
_UNCONFIRMED = "gateway-unconfirmed.crt"
_EMT_CERTIFICATES = ("emt_cert", "emt_enc_cert", "emt_sig_cert")


def modes() -> dict[str, str]:
    return {
        "hks3": _("HKS3: the box dials, with SOCKS"),
        "sni": _("SNI: the box dials, with TLS alone"),
        "hks4": _("HKS4: the backend has the gateway dial"),
        "hks5": _("HKS5: the gateway dials by itself"),
        "none": _("No gateway: the box runs alone"),
    }


def _way_questions(draft: Draft) -> list[Question]:
    config, notes = draft.checked(), draft.answers.notes
    held, time = draft.get("channel") or {}, draft.get("time") or {}
    is_new = draft.is_first and "gateway" not in draft.answers.done
    mode = config.channel.mode if config.channel else "hks3" if is_new else "none"
    gateway_id = notes.get("gateway_id") or (config.id if config.channel else None)
    behind, dials = ("mode", _MODES), ("mode", DIALLED_BY_BOX)
    secret_hint = (
        _("Leave it empty to keep it.")
        if config.uplink
        else _("From the operator. If you have none yet, leave it empty: the box makes one to pass on.")
    )
    questions = [
        Question(
            "mode",
            _("Way to the backend"),
            "choice",
            mode,
            _("The operator or the gateway administrator tells you."),
            options=modes(),
        ),
        Question(
            "gateway_id",
            _("Gateway id"),
            "name",
            gateway_id,
            _("On its label, without spaces, such as ETHE0300000001."),
            when=behind,
        ),
        Question(
            "gateway",
            _("The gateway's CLS address and port"),
            "address",
            held.get("gateway"),
            _("Such as 192.168.1.200:1080."),
            when=dials,
        ),
        Question(
            "target",
            _("The backend's address and port"),
            "address",
            held.get("target"),
            _("From the operator, such as emt.example:8883."),
            when=dials,
        ),
        Question(
            "accept",
            _("Where the box waits for the gateway"),
            "address",
            held.get("accept"),
            _("Its own address in the gateway's network, with a port."),
            when=("mode", _DIALLED_BY_GATEWAY),
        ),
        Question(
            "secret", _("Secret from the enrolment"), "secret", None, secret_hint, required=False, when=behind
        ),
        Question(
            "server",
            _("Time server"),
            "address",
            time.get("server"),
            _(
                "The gateway's address with its time port; without a gateway, an NTP server. Without one, "
                "records say that their time is unchecked."
            ),
            required=False,
        ),
        Question(
            "id",
            _("Box id"),
            "name",
            None if config.id in (gateway_id, "box") else config.id,
            _("Only if the box is not named after its gateway."),
            required=False,
            advanced=True,
        ),
    ]
    if not (draft.folder / held.get("cert", "box.crt")).exists():
        curves = {name: name for name in ("brainpoolP256r1", "secp384r1", "brainpoolP384r1")}
        questions.append(
            Question(
                "curve",
                _("Curve of the box's key"),
                "choice",
                "brainpoolP256r1",
                _("Some gateways take only secp384r1."),
                options=curves,
                when=behind,
                advanced=True,
            )
        )
    return questions


async def _accept_way(draft: Draft, values: Values) -> None:
    is_alone, notes = values["mode"] == "none", draft.answers.notes
    draft.put("id", value=values["id"] or values["gateway_id"] or "box")
    _choose_time_server(draft, values["server"], is_alone)
    if is_alone:
        draft.put("channel", value=None)
        draft.put("uplink", value=None)
        return
    if draft.get("channel") is None:
        draft.put("channel", value={"cert": "box.crt", "key": "box.key", "gateway_cert": _UNCONFIRMED})
        draft.put("prices", value=None)
    for key in "mode", "gateway", "target", "accept":
        draft.put("channel", key, value=values[key])
    notes["gateway_id"] = values["gateway_id"]
    if values["secret"] or draft.get("uplink") is None:
        draft.put("uplink", "secret", value=(values["secret"] or secrets.token_urlsafe(24)).strip())
        notes["secret_from"] = "operator" if values["secret"] else "box"
    channel = _channel(draft)
    if not channel.cert.exists():
        make_identity(draft.get("id"), channel.cert, channel.key, curve=values["curve"])


def _choose_time_server(draft: Draft, server: str | None, is_alone: bool) -> None:
    if server is None:
        return draft.put("time", value=None)
    if is_alone:
        draft.put("time", "source", value="ntp")
    elif draft.get("time", "server") != server:
        is_ntp = Address.parse(server, default_port=123).port == 123
        draft.put("time", "source", value="ntp" if is_ntp else None)
        if not is_ntp and CLOCK_HELPER.exists():
            draft.put("time", "helper", value=str(CLOCK_HELPER))
    draft.put("time", "server", value=server)


def _has_gateway(draft: Draft) -> bool:
    return draft.get("channel") is not None


def _channel(draft: Draft) -> ChannelSettings:
    channel = draft.checked().channel
    assert channel is not None
    return channel


def _order_questions(draft: Draft) -> list[Question]:
    channel, notes = _channel(draft), draft.answers.notes
    labels = (
        _("The backend's TLS certificate"),
        _("Its encryption certificate"),
        _("Its signature certificate"),
    )
    places = [
        Question(
            "box_address",
            _("The box's address and port in the gateway's network"),
            "address",
            notes.get("box_address") or channel.accept,
            _("Such as 192.168.1.2:8883."),
            required=False,
            advanced=True,
        ),
        Question(
            "emt_address",
            _("The backend's address and port"),
            "address",
            notes.get("emt_address") or channel.target,
            required=False,
            advanced=True,
        ),
    ]
    return places + [
        Question(
            key,
            label,
            "certificate",
            hint=_("Leave it empty to keep it.") if key in notes else None,
            required=False,
            advanced=True,
        )
        for key, label in zip(_EMT_CERTIFICATES, labels, strict=True)
    ]


async def _accept_order(draft: Draft, values: Values) -> None:
    notes = draft.answers.notes
    if not any(values[key] or key in notes for key in _EMT_CERTIFICATES):
        return
    notes |= {key: value for key, value in values.items() if value}
    for key in "emt_cert", "box_address", "emt_address":
        if key not in notes:
            raise AnswerError(key, _("Please fill this in."))
        if key != "emt_cert" and Address.parse(notes[key], default_port=0).port == 0:
            raise AnswerError(key, _("Add the port, as in 192.168.1.2:8883."))


def _order(draft: Draft) -> tuple[Order, EmtCertificates] | None:
    notes = draft.answers.notes
    if "emt_cert" not in notes:
        return None
    order = Order(
        mode=_channel(draft).mode,
        gateway_id=notes.get("gateway_id") or draft.get("id"),
        label=draft.get("id"),  # as the backend names the same profiles
        box_address=Address.parse(notes["box_address"]),
        emt_address=Address.parse(notes["emt_address"]),
    )
    tls, enc, sig = (
        parse_certificates(notes[key].encode(), key)[0] if key in notes else b"" for key in _EMT_CERTIFICATES
    )
    return order, EmtCertificates(tls, enc or None, sig or None)


def _order_facts(draft: Draft) -> list[Fact]:
    channel = _channel(draft)
    own = describe(read_certificates(channel.cert)[0])
    facts = [
        Fact(_("Box id"), draft.get("id")),
        Fact(_("Profiles to order"), _("HAN, WAN and proxy profile for %(mode)s", mode=channel.mode.upper())),
        Fact(_("Fingerprint of the box's certificate"), own.fingerprint, is_code=True),
    ]
    if draft.answers.notes.get("secret_from") == "box":
        facts.append(Fact(_("Secret, for the operator alone"), draft.get("uplink", "secret"), is_code=True))
    if order := _order(draft):
        facts += [Fact(_("Add to the order"), remark) for remark in remarks(*order)]
    return facts


def _order_files(draft: Draft) -> dict[str, str]:
    own = read_certificates(_channel(draft).cert)[0]
    order = _order(draft)
    return {"box.crt": as_pem(own, "box.crt"), **(write_profiles(order[0], own, order[1]) if order else {})}


def is_trusted(draft: Draft) -> bool:
    return not _has_gateway(draft) or _channel(draft).gateway_cert.exists()


def _certificate_questions(draft: Draft) -> list[Question]:
    channel = _channel(draft)
    may_be_empty = is_trusted(draft) or channel.mode in DIALLED_BY_BOX
    hint = (
        _("Leave it empty to keep it.")
        if is_trusted(draft)
        else _("Leave it empty, and the box fetches it from the gateway.")
    )
    return [
        Question(
            "gateway_cert",
            _("The gateway's HAN certificate"),
            "certificate",
            None,
            hint if may_be_empty else None,
            required=not may_be_empty,
        )
    ]


async def _accept_certificate(draft: Draft, values: Values) -> None:
    if not values["gateway_cert"] and not is_trusted(draft):
        try:
            values["gateway_cert"] = as_pem(await shown_certificate(_channel(draft)), "gateway")
        except ChannelError as error:
            raise AnswerError(
                "gateway_cert",
                _(
                    "The gateway did not show it. Check the cable and its address, or choose the file. "
                    "(%(cause)s)",
                    cause=error,
                ),
            ) from None
    draft.answers.gateway_cert = values["gateway_cert"] or ""


def certificate_facts(certificates: tuple[bytes, ...]) -> list[Fact]:
    return [
        fact
        for each in map(describe, certificates)
        for fact in (
            Fact(
                _("The gateway's certificate"),
                _("%(name)s, valid until %(day)s", name=each.name, day=each.not_after.date()),
            ),
            Fact(_("Its fingerprint (SHA-256)"), each.fingerprint, is_code=True),
        )
    ]


def _trusted_facts(draft: Draft) -> list[Fact]:
    return certificate_facts(read_certificates(_channel(draft).gateway_cert)) if is_trusted(draft) else []


def _offered(draft: Draft) -> tuple[bytes, ...]:
    return parse_certificates(draft.answers.gateway_cert.encode(), "gateway")


def _fingerprint_questions(draft: Draft) -> list[Question]:
    return [Question("confirmed", _("It is the fingerprint that the gateway administrator gave me"), "flag")]


async def _accept_fingerprint(draft: Draft, values: Values) -> None:
    if not values["confirmed"]:
        raise AnswerError(
            "confirmed",
            _("If it differs, do not go on: check the gateway's address, and ask its administrator."),
        )
    # A name of its own, so that the running configuration keeps its file.
    name = f"gateway-{describe(_offered(draft)[0]).fingerprint.replace(':', '')[:12].lower()}.crt"
    write_atomically(draft.folder / name, draft.answers.gateway_cert, 0o644)
    draft.put("channel", "gateway_cert", value=name)
    draft.answers.gateway_cert = ""


WAY = WizardStep(
    "gateway",
    N_("Gateway"),
    N_("The box reaches its operator's backend only through the smart meter gateway."),
    _way_questions,
    _accept_way,
)
ORDER = WizardStep(
    "order",
    N_("Profiles"),
    N_(
        "Send the box's certificate to the operator, who orders the profiles from the gateway "
        "administrator. To order them yourself, fill in the further settings. You need not wait for them."
    ),
    _order_questions,
    _accept_order,
    _has_gateway,
    _order_facts,
    _order_files,
    stay=N_("Make the profiles"),
)
CERTIFICATE = WizardStep(
    "certificate",
    N_("Certificate"),
    N_("The box talks only to the gateway that holds this certificate."),
    _certificate_questions,
    _accept_certificate,
    _has_gateway,
    _trusted_facts,
)
FINGERPRINT = WizardStep(
    "fingerprint",
    N_("Fingerprint"),
    N_("Compare it with the gateway's papers, or read it to the gateway administrator."),
    _fingerprint_questions,
    _accept_fingerprint,
    lambda draft: _has_gateway(draft) and bool(draft.answers.gateway_cert),
    lambda draft: certificate_facts(_offered(draft)),
)
