"""Turns an attempt at a channel into the steps from TCP to MQTT. Pure."""

from dataclasses import dataclass

from clscore.causes import NO_ANSWER, Cause
from clscore.channel import errors
from clscore.channel.home import Attempt
from clscore.channel.settings import DIALLED_BY_BOX, ChannelSettings
from steuerbox.doctor.report import CheckResult, StepName


@dataclass(frozen=True)
class _Advice:
    step: StepName
    todo: str | None = None
    ask_gwa: str | None = None


_REACHES_BACKEND = Cause(
    "ask.reaches-backend",
    "Is the gateway online, and does its WAN profile hold the backend's address and certificate?",
)
_BACKEND_RUNS = Cause(
    "todo.ask-operator",
    "Ask the backend's operator whether its head end runs, and what its log says of this gateway.",
)
_CHECK_TARGET = Cause("todo.check-target", "Compare channel.target with the order.")


def _has_profile(settings: ChannelSettings, fingerprint: str) -> Cause:
    return Cause(
        "ask.proxy-profile",
        "Is there a proxy profile that ties the certificate with SHA-256 {fingerprint} to {target}?",
        fingerprint=fingerprint,
        target=settings.target,
    )


def _advice(settings: ChannelSettings, fingerprint: str) -> dict[type[errors.ChannelError], _Advice]:
    has_certificate = Cause(
        "ask.han-profile",
        "Is a HAN profile installed that holds the box's certificate, SHA-256 {fingerprint}?",
        fingerprint=fingerprint,
    )
    no_profile = _Advice("profile", _CHECK_TARGET, _has_profile(settings, fingerprint))
    return {
        errors.TcpError: _Advice(
            "tcp",
            Cause(
                "todo.check-cable",
                "Check the cable to the gateway's CLS or HAN socket, that the box has an address "
                "in the gateway's network, and channel.gateway.",
            ),
            Cause(
                "ask.cls-interface",
                "Is the CLS interface switched on, and is {gateway} its address and port?",
                gateway=settings.gateway,
            ),
        ),
        errors.ListenError: _Advice(
            "tcp",
            Cause(
                "todo.check-accept",
                "channel.accept must be an address of this box, with a port that no other program uses.",
            ),
        ),
        errors.NotDialledError: _Advice(
            "tcp",
            Cause(
                "todo.check-firewall",
                "Check the cable, and that no firewall closes {accept}. For HKS4, the backend "
                "must have this box's channel and administrator on record.",
                accept=settings.accept,
            ),
            Cause(
                "ask.dialling-profile",
                "Is a profile for {mode} installed that names {accept}, and does the gateway "
                "reach the backend?",
                mode=settings.mode.upper(),
                accept=settings.accept,
            ),
        ),
        errors.SocksMethodError: _Advice(
            "socks",
            Cause(
                "todo.other-method",
                'Try the other of 0x86 and 0x06 in channel.method, or mode = "sni" if this make has no HKS3.',
            ),
            Cause(
                "ask.socks-method",
                "Does this gateway offer HKS3 at {gateway}, and with which SOCKS method?",
                gateway=settings.gateway,
            ),
        ),
        errors.UntrustedPeerError: _Advice(
            "tls",
            Cause(
                "todo.trust-gateway",
                "Once the administrator has confirmed the fingerprint, add that certificate to "
                "channel.gateway_cert.",
            ),
            Cause("ask.han-certificate", "Please send the gateway's present HAN certificate."),
        ),
        errors.CertificateRefusedError: _Advice(
            "tls",
            Cause(
                "todo.check-certificate",
                "Check that channel.cert is the certificate that was sent with the order.",
            ),
            has_certificate,
        ),
        errors.CurveError: _Advice(
            "tls",
            Cause(
                "todo.other-curve",
                "Some gateways take only secp384r1: run `steuerbox certificates renew --curve "
                "secp384r1`, and order the HAN profile with that certificate.",
            ),
            Cause(
                "ask.curves",
                "Which curves does the gateway take in the home network? {then}",
                then=has_certificate,
            ),
        ),
        errors.UnknownNameError: no_profile,
        errors.TlsError: _Advice(
            "tls",
            Cause(
                "todo.check-mode", "Check channel.mode. For HKS3, try the other values of channel.framing."
            ),
            has_certificate,
        ),
        errors.OptionsError: _Advice(
            "profile",
            Cause(
                "todo.check-options",
                "Check channel.option_request and channel.option_reply_bytes, or remove them.",
            ),
            Cause(
                "ask.option-phase",
                "Does the gateway expect an option phase after the TLS handshake, and with which bytes?",
            ),
        ),
        errors.NoProfileError: no_profile,
        errors.WideAreaError: _Advice("profile", _BACKEND_RUNS, _REACHES_BACKEND),
        errors.ChannelError: _Advice(
            "profile",
            Cause(
                "todo.check-framing",
                "{first} If the gateway gave no SOCKS reply, check channel.framing and "
                "channel.option_request.",
                first=_BACKEND_RUNS,
            ),
            _REACHES_BACKEND,
        ),
    }


def path_steps(
    settings: ChannelSettings, fingerprint: str, attempt: Attempt, login_problem: str | None
) -> list[CheckResult]:
    passed = _when_passed(settings, attempt)
    if attempt.error is not None:
        by_kind = _advice(settings, fingerprint)
        kind = next(each for each in type(attempt.error).__mro__ if each in by_kind)
        advice, cause = by_kind[kind], str(attempt.error)
    elif login_problem is None:
        return list(passed.values())
    else:
        advice, cause = _after_login(settings, fingerprint, login_problem), login_problem
    names = list(passed)
    place = names.index(advice.step)
    failure = CheckResult(
        name=advice.step, state="failed", detail=cause, todo=advice.todo, ask_gwa=advice.ask_gwa
    )
    return [*(passed[name] for name in names[:place]), failure, *not_reached(*names[place + 1 :])]


def not_reached(*names: StepName) -> list[CheckResult]:
    return [
        CheckResult(name=name, state="skipped", detail=Cause("doctor.not-reached", "not reached"))
        for name in names
    ]


def _after_login(settings: ChannelSettings, fingerprint: str, problem: str) -> _Advice:
    if "refused: Not authorized" in problem:
        todo = Cause(
            "todo.check-enrolment",
            "Compare id and uplink.secret with the enrolment, which must name this gateway. "
            "Or enrol it again.",
        )
        return _Advice("mqtt", todo)
    # Without SOCKS, a gateway can only say no by closing.
    if settings.mode == "sni" and "login was refused" not in problem and NO_ANSWER not in problem:
        has_profile = _has_profile(settings, fingerprint)
        questions = Cause("ask.both", "{first} {second}", first=has_profile, second=_REACHES_BACKEND)
        return _Advice("profile", _CHECK_TARGET, questions)
    todo = Cause(
        "todo.no-broker",
        "The channel works, but the backend does not answer the login. {then}",
        then=_BACKEND_RUNS,
    )
    return _Advice("mqtt", todo)


def _when_passed(settings: ChannelSettings, attempt: Attempt) -> dict[StepName, CheckResult]:
    dials = settings.mode in DIALLED_BY_BOX
    details: dict[StepName, str] = {
        "tcp": Cause("doctor.gateway-answers", "{gateway} answers", gateway=settings.gateway)
        if dials
        else Cause("doctor.dialled", "the gateway has dialled {address}", address=settings.accept),
        "socks": Cause("doctor.socks-method", "method {method}", method=f"{settings.method:#04x}"),
        "tls": attempt.tls or Cause("doctor.established", "established"),
        "profile": Cause(
            "doctor.connected",
            "the gateway connects the box to {target}",
            target=settings.target if dials else Cause("doctor.backend", "the backend"),
        ),
        "mqtt": Cause("doctor.logged-in", "the backend accepts the login"),
    }
    steps = {name: CheckResult(name=name, state="ok", detail=detail) for name, detail in details.items()}
    if settings.mode != "hks3":
        steps["socks"] = CheckResult(
            name="socks",
            state="skipped",
            detail=Cause("doctor.not-in-mode", "not used in the mode {mode}", mode=settings.mode),
        )
    return steps
