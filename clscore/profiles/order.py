"""Writes the three profiles of one channel, in the form in which a PPC gateway gives them out."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from pydantic import Field

from clscore.address import Address
from clscore.channel.settings import Mode, RemoteAddress
from clscore.channel.tls import MAX_LIFETIME_S
from clscore.config import Settings
from clscore.messages.base import Name
from clscore.profiles import model
from clscore.profiles.model import WanPurpose

_NAMESPACES = {
    "cox": "extension",
    "cs": "channel_setup",
    "khi": "kaf_han_wan_index",
    "khw": "kaf_han_wan_container",
    "ps": "proxy_server",
    "qs": "qos_sq_setup",
    "rs": "role_setup",
    "trcert": "tr_certificate_setup",
    "us": "user_setup",
}
_RETRY_S = 10

Seconds = Annotated[int, Field(ge=1, le=int(MAX_LIFETIME_S))]
_Value = str | int | Sequence[tuple[str, "_Value"]]


class ChannelTerms(Settings):
    """What is ordered for one box."""

    mode: Mode = "hks3"
    """Who dials. For sni the profiles are those of hks3."""
    box_address: RemoteAddress
    """The box in the home network. With hks4 and hks5, where it listens."""
    idle_s: Seconds = 300
    """The gateway closes a channel that is silent for this long."""
    lifetime_s: Seconds = int(MAX_LIFETIME_S)
    """It closes any channel at this age; 48 hours at most."""
    wan_purpose: WanPurpose = "INFO-REPORT"
    """What this make calls the wide-area scenario."""
    address_scheme: Annotated[str, Field(pattern=r"^[a-z][a-z0-9+.-]{0,15}$")] | None = None
    """The protocol before each address, such as tls, for makes that demand one."""


class Order(ChannelTerms):
    gateway_id: Name
    label: str = "box"
    """Tells the channels of one gateway apart; their logical names are derived from it."""
    emt_address: RemoteAddress
    """The backend, as the gateway reaches it."""


@dataclass(frozen=True)
class EmtCertificates:
    """In DER."""

    tls: bytes
    enc: bytes | None = None
    sig: bytes | None = None


def proxy_profile_name(gateway_id: str, label: str) -> str:
    return _logical_name("17", _device(gateway_id, label, "han"))


def write_profiles(order: Order, box_certificate: bytes, emt: EmtCertificates) -> dict[str, str]:
    """The XML of the HAN, WAN and proxy profile, by file name."""
    han, wan = (_device(order.gateway_id, order.label, side) for side in ("han", "wan"))
    triple = {"tls": emt.tls, "enc": emt.enc, "sig": emt.sig}
    return {
        "han-profile.xml": _communication(order, "han", han, order.box_address, {"tls": box_certificate}),
        "wan-profile.xml": _communication(order, "wan", wan, order.emt_address, triple),
        "proxy-profile.xml": _proxy(order, han, wan),
    }


def remarks(order: ChannelTerms, emt: EmtCertificates) -> list[str]:
    """What the profiles cannot say, and the order must."""
    notes = []
    if order.mode == "hks5":
        notes.append("HKS5 needs a timer or event in the proxy profile; ask the administrator to add one.")
    if order.mode == "sni":
        notes.append("Ask the administrator to let the WAN profile's host name select the profile by SNI.")
    if not (emt.enc and emt.sig):
        notes.append(
            "The WAN profile lacks the EMT's encryption or signature certificate; most makes need both."
        )
    return notes


def _device(gateway_id: str, label: str, side: str) -> str:
    """In the form of a device id. The same order always gets the same names."""
    digest = hashlib.sha256(f"{gateway_id.upper()}/{label}/{side}".encode()).digest()
    return f"ecls{int.from_bytes(digest) % 10**10:010}"


def _logical_name(kind: str, device: str) -> str:
    return f"01005e3180{kind}.{device.lower()}.sm"


def _reference(name: str, class_id: int) -> _Value:
    return [("cox:logical_name", name), ("cox:class_id", class_id), ("cox:class_version", 0)]


def _communication(
    order: Order,
    side: Literal["han", "wan"],
    device: str,
    address: Address,
    certificates: Mapping[str, bytes | None],
) -> str:
    is_wan = side == "wan"
    own_user = _logical_name("a5" if is_wan else "a6", order.gateway_id)
    channel: list[tuple[str, _Value]] = [
        ("cs:channel_id", "02" if is_wan else "01"),
        ("cs:channel_name", device.upper()),
        ("cs:channel_purpose", order.wan_purpose if is_wan else order.mode.replace("sni", "hks3").upper()),
        ("cs:channel_tos", 0),
        ("cs:interface", "IF_GW_WAN" if is_wan else "IF_GW_HAN2"),
        ("cs:tls_keepalive", 1),
        ("cs:tls_max_idle_time", order.idle_s),
        ("cs:tls_max_session_time", order.lifetime_s),
    ]
    partner = [(f"trcert:c_{use}", der.hex()) for use, der in certificates.items() if der]
    parts: list[tuple[str, str, str, int, Sequence[tuple[str, _Value]]]] = [
        ("channel", "cs", _logical_name("12", device), model.CHANNEL_CLASS, channel),
        (
            "role",
            "rs",
            _logical_name("14", device),
            model.ROLE_CLASS,
            [("rs:role", "EMT" if is_wan else "CLS")],
        ),
        ("ext_user", "us", _logical_name("15", device), model.USER_CLASS, partner),
        ("int_user", "trcert", own_user, model.OWN_USER_CLASS, []),
    ]
    if is_wan:
        parts.insert(1, ("qos", "qs", _logical_name("13", device), model.QOS_CLASS, _retries()))
    destination = f"{order.address_scheme}://{address}" if order.address_scheme else str(address)
    head: list[tuple[str, _Value]] = [
        ("khi:kaf_priority", "NORMAL"),
        ("khi:dest_addresses", [("khi:dest_address", destination)]),
    ]
    for kind, _, name, class_id, _ in parts:
        head.append((f"khi:{kind.replace('qos', 'qos_sq')}_reference", _reference(name, class_id)))
    parts.insert(0, ("kaf", "khi", _logical_name("11", device), model.PROFILE_CLASS, head))
    root = Element("khw:container", id=_logical_name("10", device))
    for kind, prefix, name, class_id, values in parts:
        root.append(_object(f"khw:{kind}_object", prefix, name, class_id, values))
    return _document(root)


def _retries() -> list[tuple[str, _Value]]:
    wait = [("qs:waitseconds", _RETRY_S)]
    return [
        ("qs:max_loop_count", 10),
        ("qs:log_loop_failures", 1),
        ("qs:loop_times", wait),
        ("qs:max_retry_count", 3),
        ("qs:log_retry_failures", 1),
        ("qs:retry_times", wait),
        ("qs:fallback_time", _RETRY_S),
        ("qs:log_fallback_failures", 1),
    ]


def _proxy(order: Order, han: str, wan: str) -> str:
    values: list[tuple[str, _Value]] = [
        ("ps:wam_peer", _reference(_logical_name("11", wan), model.PROFILE_CLASS)),
        ("ps:ham_peer", _reference(_logical_name("11", han), model.PROFILE_CLASS)),
        ("ps:session_status", [("ps:connected", 0), ("ps:session_timer", 0)]),
        ("ps:cls_connect", int(order.mode in ("hks3", "sni"))),
    ]
    name = proxy_profile_name(order.gateway_id, order.label)
    return _document(_object("ps:object", "ps", name, model.PROXY_CLASS, values))


def _object(tag: str, prefix: str, name: str, class_id: int, values: Sequence[tuple[str, _Value]]) -> Element:
    element = Element(tag, class_id=str(class_id), class_version="0", id=name)
    _add(element, f"{prefix}:attributes", [("cox:logical_name", name), *values])
    return element


def _add(parent: Element, tag: str, value: _Value) -> Element:
    element = SubElement(parent, tag)
    if isinstance(value, str | int):
        element.text = str(value)
        return element
    children = [_add(element, *child) for child in value]
    # COSEM counts and numbers the members of a list, but not the fields of a structure.
    if tag.endswith((":attributes", "_addresses", "_times")):
        element.set("count", str(len(children)))
        for number, child in enumerate(children, start=1):
            child.set("id", str(number))
    return element


def _document(root: Element) -> str:
    for prefix in sorted({element.tag.partition(":")[0] for element in root.iter()}):
        root.set(f"xmlns:{prefix}", f"urn:k461-dke-de:{_NAMESPACES[prefix]}-1")
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'
