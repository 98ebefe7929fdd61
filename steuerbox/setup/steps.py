"""The order of the steps, and the last one, which puts the answers in force."""

import socket

from clscore.address import Address
from clscore.errors import InputError
from clscore.times import utc_now
from steuerbox.config.questions import Question
from steuerbox.metrology.seal import parameters_of
from steuerbox.setup import basics, gateway
from steuerbox.setup.devices import DEVICES
from steuerbox.setup.draft import Draft
from steuerbox.setup.questions import Fact, Values, WizardStep
from steuerbox_web.i18n import N_, _


def steps_of(draft: Draft) -> list[WizardStep]:
    return [step for step in _STEPS if step.applies(draft)]


def is_open(step: WizardStep, draft: Draft) -> bool:
    """Whether it must still be answered."""
    if step is gateway.CERTIFICATE:
        return not gateway.is_trusted(draft) and not draft.answers.gateway_cert
    return step is gateway.FINGERPRINT or (draft.is_first and step.name not in draft.answers.done)


def first_open(draft: Draft) -> WizardStep:
    return next((step for step in steps_of(draft) if is_open(step, draft)), APPLY)


def step_after(step: WizardStep, draft: Draft) -> WizardStep:
    if not draft.is_first:
        return first_open(draft)
    return next(each for each in _STEPS[_STEPS.index(step) + 1 :] if each.applies(draft))


def note_done(step: WizardStep, draft: Draft) -> None:
    draft.answers.done = list(dict.fromkeys([*draft.answers.done, step.name]))
    draft.save()


def _seal_facts(draft: Draft) -> list[Fact]:
    facts = [Fact(_("The seal is broken"), draft.broken_seal)] if draft.broken_seal else []
    if draft.old is not None:
        old, new = (parameters_of(config, "") for config in (draft.old, draft.checked()))
        if keys := sorted(key for key in old | new if old.get(key) != new.get(key)):
            facts.append(Fact(_("Sealed settings that change"), ", ".join(keys)))
    return facts


def _apply_questions(draft: Draft) -> list[Question]:
    name = Question(
        "installer",
        _("Your name and company"),
        value=draft.answers.notes.get("installer"),
        hint=_("For the report."),
    )
    hint = _("The seal is renewed for the box as it then is. Name and reason stay in the logbook for good.")
    return [
        name,
        *([Question("seal_reason", _("Reason for the change"), hint=hint)] if _seal_facts(draft) else []),
    ]


async def _accept_apply(draft: Draft, values: Values) -> None:
    if (step := first_open(draft)) is not APPLY:
        raise InputError(_("The step %(title)s is not done yet.", title=_(step.title)))
    _refuse_foreign(draft.checked().web.listen)
    notes = draft.answers.notes
    notes.pop("seal_reason", None)
    notes |= values | {"at": utc_now().isoformat()}


def _refuse_foreign(listen: Address) -> None:
    try:
        socket.create_server(
            (listen.host, 0), family=socket.AF_INET6 if ":" in listen.host else socket.AF_INET
        ).close()
    except OSError:
        raise InputError(
            _("The pages cannot be served on %(host)s, which is no address of this box.", host=listen.host)
        ) from None


APPLY = WizardStep(
    "apply",
    N_("Finish"),
    N_(
        "The box starts with these settings, which takes some seconds. If it cannot, it takes them back "
        "and says why."
    ),
    _apply_questions,
    _accept_apply,
    facts=_seal_facts,
)
_STEPS = [
    basics.LOGINS,
    basics.SITE,
    gateway.WAY,
    gateway.ORDER,
    gateway.CERTIFICATE,
    gateway.FINGERPRINT,
    DEVICES,
    basics.VEHICLES,
    basics.TARIFF,
    APPLY,
]
