"""Checks profiles, each alone and against each other."""

from collections.abc import Iterator, Sequence

from clscore.channel.tls import MAX_LIFETIME_S
from clscore.errors import InputError
from clscore.messages.sync import HEARTBEAT_S
from clscore.profiles.model import CommunicationProfile, Finding, Profile, ProfileSet, ProxyProfile


def check_profiles(profiles: Sequence[Profile]) -> list[Finding]:
    """A proxy profile's references are followed unless only proxy profiles are given."""
    findings: list[Finding] = []
    ends = _ends(profiles)
    sources: dict[str, str] = {}
    for profile in profiles:
        findings += profile.findings
        if profile.name in sources:
            text = f"its name {profile.name!r} is also that of {sources[profile.name]}"
            findings.append(Finding("error", profile.source, text))
        sources.setdefault(profile.name, profile.source)
        if isinstance(profile, CommunicationProfile):
            findings += _check_times(profile)
        elif ends:
            findings += [Finding("error", profile.source, text) for text in _check_proxy(profile, ends)]
        else:
            text = "its references were not checked; give the HAN and WAN profiles too"
            findings.append(Finding("warning", profile.source, text))
    return findings


def usable_sets(profiles: Sequence[Profile]) -> list[ProfileSet]:
    """One for each proxy profile. Raises InputError unless a gateway could work with all of them."""
    faults = [str(each) for each in check_profiles(profiles) if each.severity == "error"]
    ends = _ends(profiles)
    proxies = [each for each in profiles if isinstance(each, ProxyProfile)]
    faults += [f"{end.source}: c_tls is incomplete" for end in ends.values() if "tls" not in end.certificates]
    if not (proxies and ends):
        faults.append("a channel needs a HAN, a WAN and a proxy profile")
    if faults:
        raise InputError("\n".join(faults))
    return [ProfileSet(proxy, ends[proxy.han], ends[proxy.wan]) for proxy in proxies]


def _ends(profiles: Sequence[Profile]) -> dict[str, CommunicationProfile]:
    return {each.name: each for each in profiles if isinstance(each, CommunicationProfile)}


def _check_times(profile: CommunicationProfile) -> Iterator[Finding]:
    lifetime_s, idle_s = profile.lifetime_s, profile.idle_s
    if lifetime_s is not None and not 0 < lifetime_s <= MAX_LIFETIME_S:
        text = f"tls_max_session_time is {lifetime_s} s; the lifetime must be from 1 s to 48 h (172800 s)"
        yield Finding("error", profile.source, text)
    if idle_s and idle_s <= HEARTBEAT_S:
        text = f"tls_max_idle_time is {idle_s} s; keep the box's uplink.keepalive_s below that"
        yield Finding("warning", profile.source, text)


def _check_proxy(proxy: ProxyProfile, ends: dict[str, CommunicationProfile]) -> Iterator[str]:
    for key, name, side in (("ham_peer", proxy.han, "han"), ("wam_peer", proxy.wan, "wan")):
        if name and (name not in ends or ends[name].side != side):
            given = ", ".join(repr(end.name) for end in ends.values() if end.side == side) or "none"
            yield f"{key} names {name!r}, which is not among the {side.upper()} profiles given ({given})"
    han, wan = ends.get(proxy.han), ends.get(proxy.wan)
    if han and wan and han.gateway_id and wan.gateway_id and han.gateway_id != wan.gateway_id:
        yield f"its HAN profile is for the gateway {han.gateway_id!r}, its WAN profile for {wan.gateway_id!r}"
    if han and han.purpose == "HKS3" and not proxy.box_may_dial:
        yield "cls_connect must be 1, or the box may not open the HKS3 channel of its HAN profile"
