"""Turns an attempt at a channel into the steps from TCP to MQTT. Pure."""

from dataclasses import dataclass

from clscore.channel import errors
from clscore.channel.settings import DIALLED_BY_BOX, ChannelSettings
from clscore.channel.trace import Attempt
from steuerbox.doctor.report import CheckResult, StepName


@dataclass(frozen=True)
class _Advice:
    step: StepName
    todo: str | None = None
    ask_gwa: str | None = None


_HAS_CERTIFICATE = "Is a HAN profile installed that holds the box's certificate, SHA-256 {fingerprint}?"
_HAS_PROFILE = "Is there a proxy profile that ties the certificate with SHA-256 {fingerprint} to {target}?"
_REACHES_BACKEND = (
    "Is the gateway online, and does its WAN profile hold the backend's address and certificate?"
)
_BACKEND_RUNS = "Ask the backend's operator whether its head end runs, and what its log says of this gateway."

_ADVICE: dict[type[errors.ChannelError], _Advice] = {
    errors.TcpError: _Advice(
        "tcp",
        "Check the cable to the gateway's CLS or HAN socket, that the box has an address in the gateway's "
        "network, and channel.gateway.",
        "Is the CLS interface switched on, and is {gateway} its address and port?",
    ),
    errors.ListenError: _Advice(
        "tcp", "channel.accept must be an address of this box, with a port that no other program uses."
    ),
    errors.NotDialledError: _Advice(
        "tcp",
        "Check the cable, and that no firewall closes {accept}. For HKS4, the backend must have this box's "
        "channel and administrator on record.",
        "Is a profile for {mode} installed that names {accept}, and does the gateway reach the backend?",
    ),
    errors.SocksMethodError: _Advice(
        "socks",
        'Try the other of 0x86 and 0x06 in channel.method, or mode = "sni" if this make has no HKS3.',
        "Does this gateway offer HKS3 at {gateway}, and with which SOCKS method?",
    ),
    errors.UntrustedPeerError: _Advice(
        "tls",
        "Once the administrator has confirmed the fingerprint, add that certificate to channel.gateway_cert.",
        "Please send the gateway's present HAN certificate.",
    ),
    errors.CertificateRefusedError: _Advice(
        "tls", "Check that channel.cert is the certificate that was sent with the order.", _HAS_CERTIFICATE
    ),
    errors.CurveError: _Advice(
        "tls",
        "Some gateways take only secp384r1: run `steuerbox certificates renew --curve secp384r1`, and order "
        "the HAN profile with that certificate.",
        "Which curves does the gateway take in the home network? " + _HAS_CERTIFICATE,
    ),
    errors.UnknownNameError: _Advice("profile", "Compare channel.target with the order.", _HAS_PROFILE),
    errors.TlsError: _Advice(
        "tls", "Check channel.mode. For HKS3, try the other values of channel.framing.", _HAS_CERTIFICATE
    ),
    errors.OptionsError: _Advice(
        "profile",
        "Check channel.option_request and channel.option_reply_bytes, or remove them.",
        "Does the gateway expect an option phase after the TLS handshake, and with which bytes?",
    ),
    errors.NoProfileError: _Advice("profile", "Compare channel.target with the order.", _HAS_PROFILE),
    errors.WideAreaError: _Advice("profile", _BACKEND_RUNS, _REACHES_BACKEND),
    errors.ChannelError: _Advice(
        "profile",
        _BACKEND_RUNS
        + " If the gateway gave no SOCKS reply, check channel.framing and channel.option_request.",
        _REACHES_BACKEND,
    ),
}
_UNANSWERED = _Advice(
    "profile", "Compare channel.target with the order.", f"{_HAS_PROFILE} {_REACHES_BACKEND}"
)
_NOT_ENROLLED = _Advice(
    "mqtt",
    "Compare id and uplink.secret with the enrolment, which must name this gateway. Or enrol it again.",
)
_NO_BROKER = _Advice("mqtt", "The channel works, but the backend does not answer the login. " + _BACKEND_RUNS)


def path_steps(
    settings: ChannelSettings, fingerprint: str, attempt: Attempt, login_problem: str | None
) -> list[CheckResult]:
    passed = _when_passed(settings, attempt)
    if attempt.error is not None:
        kind = next(each for each in type(attempt.error).__mro__ if each in _ADVICE)
        advice, cause = _ADVICE[kind], str(attempt.error)
    elif login_problem is None:
        return list(passed.values())
    else:
        advice, cause = _after_login(settings, login_problem), login_problem
    facts = {**dict(settings), "mode": settings.mode.upper(), "fingerprint": fingerprint}
    names = list(passed)
    place = names.index(advice.step)
    failure = CheckResult(
        name=advice.step,
        state="failed",
        detail=cause,
        todo=advice.todo and advice.todo.format(**facts),
        ask_gwa=advice.ask_gwa and advice.ask_gwa.format(**facts),
    )
    return [*(passed[name] for name in names[:place]), failure, *not_reached(*names[place + 1 :])]


def not_reached(*names: StepName) -> list[CheckResult]:
    return [CheckResult(name=name, state="skipped", detail="not reached") for name in names]


def _after_login(settings: ChannelSettings, problem: str) -> _Advice:
    if "refused: Not authorized" in problem:
        return _NOT_ENROLLED
    # Without SOCKS, a gateway can only say no by closing.
    if settings.mode == "sni" and "login was refused" not in problem and "no answer" not in problem:
        return _UNANSWERED
    return _NO_BROKER


def _when_passed(settings: ChannelSettings, attempt: Attempt) -> dict[StepName, CheckResult]:
    dials = settings.mode in DIALLED_BY_BOX
    details: dict[StepName, str] = {
        "tcp": f"{settings.gateway} answers" if dials else f"the gateway has dialled {settings.accept}",
        "socks": f"method {settings.method:#04x}",
        "tls": attempt.tls or "established",
        "profile": f"the gateway connects the box to {settings.target if dials else 'the backend'}",
        "mqtt": "the backend accepts the login",
    }
    steps = {name: CheckResult(name=name, state="ok", detail=detail) for name, detail in details.items()}
    if settings.mode != "hks3":
        steps["socks"] = CheckResult(
            name="socks", state="skipped", detail=f"not used in the mode {settings.mode}"
        )
    return steps
