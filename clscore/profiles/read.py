"""Reads one profile. Only a file that is no profile at all raises; other faults become findings."""

import re
import reprlib
from pathlib import Path
from typing import Literal
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from clscore.address import Address
from clscore.channel.tls import is_certificate
from clscore.errors import InputError
from clscore.files import read_text
from clscore.profiles import model
from clscore.profiles.model import CommunicationProfile, Finding, Profile, ProxyProfile

MAX_PROFILE_BYTES = 2**20

_DECLARATION = re.compile(r"\A(\s*)<\?xml[^>]*>")
_SCHEME = re.compile(r"\A[A-Za-z][A-Za-z0-9+.-]*://")
_ELLIPSIS = re.compile(r"\.\.\.|…")
_quoted = reprlib.Repr()
_quoted.maxstring = 80


def read_profile(path: Path) -> Profile:
    return parse_profile(read_text(path, MAX_PROFILE_BYTES), str(path))


def parse_profile(text: str, source: str) -> Profile:
    if len(text) > MAX_PROFILE_BYTES:
        raise InputError(f"{source}: larger than the limit of 1 MiB")
    if not text.strip():
        raise InputError(f"{source}: is empty")
    # Without a document type there are no entities, so nothing can expand or be fetched.
    if "<!DOCTYPE" in text:
        raise InputError(f"{source}: has a document type declaration, which a profile never needs; remove it")
    try:
        # Editors change the encoding and leave the declaration.
        root = ElementTree.fromstring(_DECLARATION.sub(r"\1", text))
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{source}: not well-formed XML: {error}") from None
    reader = _Reader(source)
    if _find(root, "wam_peer") is not None or _class_of(root) == str(model.PROXY_CLASS):
        return reader.proxy(root)
    heads = _all(root, "kaf_object")
    if len(heads) > 1:
        raise InputError(f"{source}: holds {len(heads)} profiles; save each in a file of its own")
    if not heads:
        raise InputError(f"{source}: is no HAN, WAN or proxy profile (its root is {_tag(root)[:40]!r})")
    return reader.communication(root, heads[0])


class _Reader:
    def __init__(self, source: str) -> None:
        self._source = source
        self._findings: list[Finding] = []

    def proxy(self, root: Element) -> ProxyProfile:
        han, wan = (self._reference(root, key, model.PROFILE_CLASS) for key in ("ham_peer", "wam_peer"))
        may_dial = _text(root, "cls_connect").lower()
        if may_dial not in ("", "0", "1", "true", "false"):
            self._note(f"cls_connect must be 0 or 1 (found {_quoted.repr(may_dial)})")
        name = self._name(root)
        return ProxyProfile(self._source, name, han, wan, may_dial in ("1", "true"), tuple(self._findings))

    def communication(self, root: Element, head: Element) -> CommunicationProfile:
        objects = {self._name(each): each for each in root if each is not head and _class_of(each)}
        channel = self._follow(head, "channel_reference", model.CHANNEL_CLASS, objects)
        role = self._follow(head, "role_reference", model.ROLE_CLASS, objects)
        partner = self._follow(head, "ext_user_reference", model.USER_CLASS, objects)
        gateway = self._follow(head, "int_user_reference", model.OWN_USER_CLASS, objects)
        if _find(head, "qos_sq_reference") is not None:
            self._follow(head, "qos_sq_reference", model.QOS_CLASS, objects)
        purpose, role_name = _text(channel, "channel_purpose").upper(), _text(role, "role").upper()
        interface = _text(channel, "interface").upper()
        is_wan = "WAN" in interface if interface else role_name == "EMT" or purpose in model.WAN_PURPOSES
        side: Literal["han", "wan"] = "wan" if is_wan else "han"
        purposes, due_role = (model.WAN_PURPOSES, "EMT") if is_wan else (model.HAN_PURPOSES, "CLS")
        if channel is not None and purpose not in purposes:
            self._note(f"channel_purpose must be {' or '.join(purposes)} (found {_quoted.repr(purpose)})")
        if role is not None and role_name != due_role:
            self._note(
                f"role must be {due_role} in a {side.upper()} profile (found {_quoted.repr(role_name)})"
            )
        return CommunicationProfile(
            source=self._source,
            name=self._name(head),
            side=side,
            purpose=purpose,
            role=role_name,
            gateway_id=_text(gateway, "logical_name").partition(".")[2].partition(".")[0].upper(),
            addresses=self._addresses(head),
            certificates=self._certificates(partner),
            idle_s=self._seconds(channel, "tls_max_idle_time"),
            lifetime_s=self._seconds(channel, "tls_max_session_time"),
            findings=tuple(self._findings),
        )

    def _note(self, text: str, severity: Literal["error", "warning"] = "error") -> None:
        self._findings.append(Finding(severity, self._source, text))

    def _name(self, element: Element) -> str:
        attributes = _find(element, "attributes")
        own = [each for each in ([] if attributes is None else attributes) if _tag(each) == "logical_name"]
        name, label = (
            (own[0].text or "").strip().lower() if own else "",
            element.get("id", "").strip().lower(),
        )
        if not (name or label):
            self._note(f"{_tag(element)[:40]} has no logical_name")
        elif name and label and name != label:
            self._note(f"the id {_quoted.repr(label)} differs from its logical_name {_quoted.repr(name)}")
        return name or label

    def _reference(self, parent: Element, key: str, class_id: int) -> str:
        reference = _find(parent, key)
        if not (name := _text(reference, "logical_name").lower()):
            self._note(f"{key} is missing")
        elif (found := _text(reference, "class_id")) != str(class_id):
            self._note(f"{key} must have the class_id {class_id} (found {_quoted.repr(found)})")
        return name

    def _follow(self, head: Element, key: str, class_id: int, objects: dict[str, Element]) -> Element | None:
        name = self._reference(head, key, class_id)
        if name in objects and _class_of(objects[name]) == str(class_id):
            return objects[name]
        if name:
            self._note(
                f"{key} names {_quoted.repr(name)}, which is no object of class {class_id} in this file"
            )
        return None

    def _addresses(self, head: Element) -> tuple[Address, ...]:
        addresses = []
        texts = [(each.text or "").strip() for each in _all(head, "dest_address")]
        for text in texts[:16]:
            try:
                addresses.append(Address.parse(_SCHEME.sub("", text).removesuffix("/")))
            except ValueError as error:
                self._note(f"dest_address {error} (found {_quoted.repr(text)})")
        if not texts:
            self._note("dest_address is missing")
        if any(address.port == 0 for address in addresses):
            self._note("dest_address must have a port from 1 to 65535")
        return tuple(addresses)

    def _certificates(self, partner: Element | None) -> dict[str, bytes]:
        certificates = {}
        for use in ("tls", "enc", "sig"):
            text = "".join(_text(partner, f"c_{use}").split())
            if _ELLIPSIS.search(text):
                self._note(f"the certificate c_{use} is shortened; a gateway needs all of it", "warning")
            elif text and (der := self._certificate(f"c_{use}", text)):
                certificates[use] = der
            elif not text and use == "tls" and partner is not None:
                self._note("the certificate c_tls is missing")
        return certificates

    def _certificate(self, key: str, text: str) -> bytes | None:
        try:
            der = bytes.fromhex(text)
        except ValueError:
            self._note(f"the certificate {key} is not DER in hexadecimal, or is cut short")
            return None
        if is_certificate(der):
            return der
        self._note(f"the certificate {key} is damaged or cut short")
        return None

    def _seconds(self, channel: Element | None, key: str) -> int | None:
        text = _text(channel, key)
        if re.fullmatch(r"\+?[0-9]{1,12}", text):
            return int(text)
        if channel is not None:
            self._note(f"{key} must be a whole number of seconds (found {_quoted.repr(text)})")
        return None


def _tag(element: Element) -> str:
    """Without its namespace, whose version differs between makes."""
    return element.tag.rpartition("}")[2]


def _class_of(element: Element) -> str:
    return element.get("class_id", "").strip()


def _all(parent: Element, tag: str) -> list[Element]:
    return [each for each in parent.iter() if _tag(each) == tag]


def _find(parent: Element | None, tag: str) -> Element | None:
    return None if parent is None else next((each for each in parent.iter() if _tag(each) == tag), None)


def _text(parent: Element | None, tag: str) -> str:
    element = _find(parent, tag)
    return "" if element is None else (element.text or "").strip()
