"""The steps that every box has: logins, grid connection, vehicles and tariff."""

import asyncio

from clscore.market.calendar import day_of
from clscore.market.live.sources import SOURCES
from clscore.market.tariff import Terms
from clscore.times import utc_now
from steuerbox.config.questions import Question
from steuerbox.model.charge_requests import MOST_VEHICLES, STARTER_VEHICLES, Vehicle
from steuerbox.setup.draft import Draft
from steuerbox.setup.questions import AnswerError, Values, WizardStep
from steuerbox_web.i18n import N_, _
from steuerbox_web.passwords import SHORTEST_PASSWORD, hash_password, password_matches

_OTHER_PASSWORD = {"installer_password": "password", "password": "installer_password"}
_RATES = (
    "energy_ct_per_kwh",
    "surcharge_ct_per_kwh",
    "grid_fee_ct_per_kwh",
    "vat_percent",
    "feed_in_ct_per_kwh",
)


def _login_questions(draft: Draft) -> list[Question]:
    web, questions = draft.checked().web, []
    for key, label, again in (
        ("installer_password", _("Installer's password"), _("Installer's password again")),
        ("password", _("Customer's password"), _("Customer's password again")),
    ):
        is_set = draft.get("web", f"{key}_hash") is not None
        required = draft.is_first and not is_set
        hint = (
            _("Leave it empty to keep it.")
            if is_set
            else _("At least %(count)s characters.", count=SHORTEST_PASSWORD)
        )
        questions += [
            Question(key, label, "secret", hint=hint, required=required),
            Question(f"{key}_again", again, "secret", required=required),
        ]
    https_hint = _("With the box's own certificate, each browser warns once.")
    listen_hint = _("0.0.0.0:8080 opens them to the home network; 127.0.0.1:8080 only to this machine.")
    return [
        *questions,
        Question("https", _("Encrypt the pages (HTTPS)"), "flag", web.https, https_hint),
        Question("listen", _("Address of the pages"), "address", web.listen, listen_hint),
    ]


async def _accept_logins(draft: Draft, values: Values) -> None:
    for key in filter(values.get, _OTHER_PASSWORD):
        if len(values[key]) < SHORTEST_PASSWORD:
            raise AnswerError(key, _("At least %(count)s characters.", count=SHORTEST_PASSWORD))
        if values[key] != values[f"{key}_again"]:
            raise AnswerError(f"{key}_again", _("The two entries differ."))
        draft.put("web", f"{key}_hash", value=await asyncio.to_thread(hash_password, values[key]))
    # The password alone decides who logs in.
    if key := next(filter(values.get, reversed(_OTHER_PASSWORD)), ""):
        other_hash = draft.get("web", f"{_OTHER_PASSWORD[key]}_hash") or ""
        if await asyncio.to_thread(password_matches, values[key], other_hash):
            raise AnswerError(key, _("Customer and installer need different passwords."))
    draft.put("web", "listen", value=values["listen"])
    draft.put("web", "https", value=values["https"] or None)
    for key in () if values["https"] else ("cert", "key"):
        draft.put("web", key, value=None)


def grid_controls() -> dict[str, str]:
    return {
        "none": _("Does not apply here"),
        "ems": _("One limit for all devices (EMS)"),
        "direct": _("One limit for each device (direct)"),
    }


def _site_questions(draft: Draft) -> list[Question]:
    config = draft.checked()
    fuse_hint = _(
        "With a grid meter: the main fuse. Without one: what the box's devices may draw on each phase."
    )
    return [
        Question(
            "site",
            _("Address of the site"),
            "text",
            draft.answers.notes.get("site"),
            _("For the report."),
            required=False,
        ),
        Question(
            "fuse_a",
            _("Fuse"),
            "number",
            config.site.fuse_a,
            fuse_hint,
            "A",
            draft.is_first,
            bounds=(6, 4000),
        ),
        Question(
            "control",
            _("Control under §14a EnWG"),
            "choice",
            config.grid.control or "none",
            _("As registered with the grid operator."),
            options=grid_controls(),
        ),
        Question(
            "minimum_w",
            _("Minimum stated by the grid operator"),
            "number",
            config.grid.minimum_w,
            _("Leave it empty, and the box works it out from the devices."),
            "W",
            False,
            bounds=(0, 1e7),
            when=("control", ("ems", "direct")),
        ),
    ]


async def _accept_site(draft: Draft, values: Values) -> None:
    draft.answers.notes["site"] = values["site"] or ""
    draft.put("site", "fuse_a", value=values["fuse_a"])
    draft.put("grid", "control", value=None if values["control"] == "none" else values["control"])
    draft.put("grid", "minimum_w", value=values["minimum_w"])


def _vehicle_questions(draft: Draft) -> list[Question]:
    use_hint = _("With charging losses: about a tenth more than the car shows")
    return [
        Question("label", _("Name"), hint=_("Leave it empty to go on without adding one."), required=False),
        Question("kwh_per_100km", _("Use per 100 km"), "number", 20, use_hint, "kWh", bounds=(3, 100)),
        Question(
            "max_a",
            _("Highest current"),
            "number",
            16,
            _("11 kW is 16 A on three phases"),
            "A",
            bounds=(6, 80),
        ),
        Question("phases", _("Phases that the car uses"), "choice", 3, options={1: "1", 2: "2", 3: "3"}),
        Question(
            "battery_kwh",
            _("Battery size"),
            "number",
            None,
            _("Only for targets in percent"),
            "kWh",
            False,
            bounds=(1, 1000),
        ),
    ]


async def _accept_vehicle(draft: Draft, values: Values) -> None:
    if (label := values["label"]) is None:
        return
    if len(label) > 60:
        raise AnswerError("label", _("Use at most %(count)s characters.", count=60))
    others = [each for each in draft.answers.vehicles if each.label != label]
    if len(others) + len(STARTER_VEHICLES) >= MOST_VEHICLES:
        raise AnswerError("label", _("The list of vehicles is full."))
    draft.answers.vehicles = [*others, Vehicle.model_validate(values)]


def tariff_kinds(has_gateway: bool) -> dict[str, str]:
    return {
        "none": _("The operator assigns it") if has_gateway else _("None: no costs are shown"),
        "fixed": _("Fixed price"),
        "spot": _("Dynamic: follows the exchange"),
    }


def _tariff_questions(draft: Draft) -> list[Question]:
    config = draft.checked()
    held = dict(config.tariff[-1]) if config.tariff else {"vat_percent": 19}
    priced, source = ("fixed", "spot"), next(iter(config.prices.sources), None)

    def rate(key: str, label: str, kinds: tuple[str, ...], hint: str, required: bool = True) -> Question:
        return Question(
            key,
            label,
            "number",
            held.get(key),
            hint,
            "ct/kWh",
            required,
            bounds=(-1000, 1000),
            when=("energy", kinds),
        )

    kinds = tariff_kinds(config.channel is not None)
    if config.channel is None and config.tariff and draft.old is not None and draft.old.tariff:
        del kinds["none"]  # a box keeps its last tariff until another takes over
    usual = (
        "fixed"
        if draft.is_first and config.channel is None and "tariff" not in draft.answers.done
        else "none"
    )
    questions = [
        Question(
            "energy",
            _("Tariff"),
            "choice",
            held.get("energy", usual),
            options=kinds,
        ),
        rate("energy_ct_per_kwh", _("Price of energy"), ("fixed",), _("Without VAT.")),
        rate(
            "surcharge_ct_per_kwh",
            _("Supplier's margin, levies and electricity tax"),
            priced,
            _("Without VAT. Leave it empty if the price includes it."),
            False,
        ),
        rate(
            "grid_fee_ct_per_kwh",
            _("Network charge"),
            priced,
            _("Without VAT. Leave it empty if the price includes it."),
            False,
        ),
        Question(
            "vat_percent",
            _("VAT"),
            "number",
            held["vat_percent"],
            _("0 if you entered prices with VAT."),
            "%",
            bounds=(0, 100),
            when=("energy", priced),
        ),
        rate("feed_in_ct_per_kwh", _("Payment for feeding in"), priced, _("Only with PV."), False),
    ]
    if config.channel is None and config.prices.file is None:
        sources = {name: service.title for name, service in SOURCES.items()}
        questions += [
            Question(
                "source",
                _("Where prices come from"),
                "choice",
                source.name if source else "energy-charts",
                _("The box asks this service over the internet."),
                options=sources,
                when=("energy", ("spot",)),
            ),
            Question(
                "token",
                _("Token for ENTSO-E or Tibber"),
                "secret",
                None,
                _("Leave it empty to keep it.") if source and source.token else None,
                required=False,
                when=("energy", ("spot",)),
            ),
        ]
    return questions


async def _accept_tariff(draft: Draft, values: Values) -> None:
    """Edits the newest version, whose other keys stay. The box itself keeps what held before."""
    versions = list(draft.get("tariff") or [])
    if values["energy"] == "none":
        versions = []
    else:
        if versions:
            newest = max(versions, key=lambda each: Terms.model_validate(each).valid_from)
        else:
            versions = [newest := {"valid_from": day_of(utc_now())}]
        newest["energy"] = values["energy"]
        for key in _RATES:
            newest.pop(key, None)
        newest |= {key: values[key] for key in _RATES if values[key] is not None}
        if values["energy"] == "spot":
            newest.pop("energy_windows", None)
    draft.put("tariff", value=versions or None)
    if "source" in values:
        _choose_source(draft, values["source"], values["token"])


def _choose_source(draft: Draft, name: str | None, token: str | None) -> None:
    """The chosen one replaces the first; fallbacks from the file stay."""
    held = draft.get("prices", "sources") or []
    chosen = next((each for each in held if each["name"] == name), {"name": name})
    chosen |= {"token": token.strip()} if token else {}
    if name in ("entsoe", "tibber") and "token" not in chosen:
        raise AnswerError("token", _("Please fill this in."))
    fallbacks = [each for each in held[1:] if each["name"] != name]
    draft.put("prices", "sources", value=[chosen, *fallbacks] if name else None)


LOGINS = WizardStep(
    "logins",
    N_("Passwords"),
    N_(
        "The customer's password opens the charging pages. The installer's opens these settings, so keep "
        "it to yourself."
    ),
    _login_questions,
    _accept_logins,
)
SITE = WizardStep(
    "site",
    N_("Connection"),
    N_("The box keeps its devices within the fuse, and within the grid operator's limits."),
    _site_questions,
    _accept_site,
)
VEHICLES = WizardStep(
    "vehicles",
    N_("Vehicles"),
    N_("With the customer's cars, the box can count in kilometres. The customer can change them later."),
    _vehicle_questions,
    _accept_vehicle,
    stay=N_("Add another"),
)
TARIFF = WizardStep(
    "tariff",
    N_("Tariff"),
    N_(
        "With the prices of the electricity contract, the box finds the cheap hours and shows what a "
        "charge costs."
    ),
    _tariff_questions,
    _accept_tariff,
)
