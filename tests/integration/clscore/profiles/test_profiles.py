"""Reading, checking and writing profiles, and a lab gateway that works from them."""

import json
import re
from xml.etree import ElementTree

import pytest

from clscore.address import Address
from clscore.channel.tls import read_certificates
from clscore.errors import InputError
from clscore.profiles.check import check_profiles, usable_sets
from clscore.profiles.order import EmtCertificates, Order, write_profiles
from clscore.profiles.read import parse_profile, read_profile
from clslab.gateway.config import LabConfig
from clslab.gateway.service import run_gateways
from tests.rigs.channel import ANY_PORT, Rig, assert_echoes, backend
from tests.rigs.gateways import profiles_in
from tests.support import run_here, shared_data

NAMES = [f"{kind}-profile.xml" for kind in ("han", "wan", "proxy")]


def ordered(pki, **changes):
    fields = {"gateway_id": "ELAB1", "box_address": "[::1]:4433", "emt_address": "emt.example:8883"}
    emt = read_certificates(pki.emt().cert)[0]
    box = read_certificates(pki.han("box").cert)[0]
    return write_profiles(Order(**fields | changes), box, EmtCertificates(emt, emt, emt))


def test_a_real_gateways_profiles_load_and_their_shortened_certificates_are_named():
    han, wan, proxy = profiles = [read_profile(shared_data(f"gateway/{name}")) for name in NAMES]
    assert (han.side, han.purpose, han.gateway_id) == ("han", "HKS3", "EPPC0210501673")
    assert (wan.side, wan.purpose, wan.addresses) == (
        "wan",
        "INFO-REPORT",
        (Address("192.168.208.136", 44330),),
    )
    assert (han.idle_s, han.lifetime_s) == (180, 600)
    assert (proxy.han, proxy.wan, proxy.box_may_dial) == (han.name, wan.name, True)
    assert [(each.severity, each.text.partition(";")[0]) for each in check_profiles(profiles)] == [
        ("warning", f"the certificate c_{use} is shortened") for use in ("tls", "tls", "enc", "sig")
    ]
    with pytest.raises(InputError, match="c_tls is incomplete"):
        usable_sets(profiles)


@pytest.mark.parametrize("name", NAMES)
def test_what_we_write_has_the_real_ones_structure(pki, name):
    def outline(text):
        return [
            (each.tag, {key: value for key, value in each.items() if not value.endswith(".sm")}, len(each))
            for each in ElementTree.fromstring(text).iter()
        ]

    assert outline(ordered(pki)[name]) == outline(shared_data(f"gateway/{name}").read_text())


async def test_the_lab_gateway_works_from_the_real_files_once_they_are_completed(pki, tmp_path):
    gateway_id, target = "EPPC0210501673", "emt.example:44330"
    for name, pair in zip(NAMES, (pki.han("box"), pki.emt(), pki.emt()), strict=True):
        text = re.sub(
            r"\w+\[\.\.\.\]",
            read_certificates(pair.cert)[0].hex(),
            shared_data(f"gateway/{name}").read_text(),
        )
        (tmp_path / name).write_text(re.sub(r"192\.168\.\d+\.\d+", "emt.example", text))
    async with backend(pki) as emt:
        files = [tmp_path / name for name in NAMES]
        gateway = {"id": gateway_id, "listen": ANY_PORT, "profile_files": files, "hosts": {target: emt}}
        async with run_gateways(LabConfig(pki=pki.root.cert.parent, gateways=[gateway])) as running:
            rig = Rig(pki, running.gateways[gateway_id], None)
            async with rig.channel(target=target, gateway_cert=pki.gateway_han(gateway_id).cert) as channel:
                await assert_echoes(channel)
            with pytest.raises(InputError, match="is for the gateway ELAB1"):
                running.administrators.install("lab-gwa", gateway_id, profiles_in(ordered(pki)))


@pytest.mark.parametrize(
    ("mode", "purpose", "may_dial"),
    [("hks3", "HKS3", True), ("sni", "HKS3", True), ("hks4", "HKS4", False), ("hks5", "HKS5", False)],
)
def test_the_differences_between_makes_are_options(pki, mode, purpose, may_dial):
    files = ordered(pki, mode=mode, wan_purpose="WAN-CLS", address_scheme="tls")
    assert ">tls://[::1]:4433<" in files["han-profile.xml"]
    assert check_profiles(profiles_in(files)) == []
    (found,) = usable_sets(profiles_in(files))
    assert (found.han.purpose, found.wan.purpose, found.proxy.box_may_dial) == (purpose, "WAN-CLS", may_dial)
    assert found.han.addresses == (Address("::1", 4433),)
    assert found.han.certificates == {"tls": read_certificates(pki.han("box").cert)[0]}


@pytest.mark.parametrize(
    ("kind", "old", "new", "cause"),
    [
        ("wan", ">172800<", ">172801<", "172801 s; the lifetime must be from 1 s to 48 h"),
        ("han", ">172800<", ">48h<", "tls_max_session_time must be a whole number"),
        ("proxy", "01005e318011.ecls", "01005e318011.exxx", "wam_peer names '01005e318011.exxx"),
        ("han", ">01005e318012.ecls", ">01005e318012.exxx", "channel_reference names '01005e318012.exxx"),
        ("han", ">32798<", ">32799<", "role_reference must have the class_id 32798"),
        ("proxy", '"5">1<', '"5">0<', "cls_connect must be 1"),
        ("wan", "INFO-REPORT", "HKS3", "channel_purpose must be INFO-REPORT or WAN-CLS"),
        ("wan", "emt.example:8883", "emt.example", "dest_address must be HOST:PORT"),
        ("han", '"2">3082', '"2">3083', "c_tls is damaged"),
    ],
)
def test_a_fault_is_named_with_its_file(pki, kind, old, new, cause):
    files, name = ordered(pki), f"{kind}-profile.xml"
    files[name] = files[name].replace(old, new, 1)
    (finding,) = check_profiles(profiles_in(files))
    assert (finding.source, finding.severity) == (name, "error")
    assert cause in finding.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "document type declaration"),
        ("<a>\n<b></a>", "not well-formed XML: mismatched tag: line 2"),
        ("<a>" * 100_000 + "</a>" * 100_000, "is no HAN, WAN or proxy profile"),
        (" " * (2**20 + 1), "larger than the limit"),
    ],
    ids=["entity", "malformed", "deep", "large"],
)
def test_what_is_no_profile_is_refused(text, cause):
    with pytest.raises(InputError, match=f"x.xml: .*{cause}"):
        parse_profile(text, "x.xml")


def test_the_commands_make_and_check(pki, tmp_path):
    ends = ["--box-address=127.0.0.1:1", "--emt-address=emt.example:1", f"--emt-cert={pki.emt().cert}"]
    made = run_here(
        "emt_backend",
        "profiles",
        "make",
        "--gateway-id=ELAB1",
        f"--box-cert={pki.han('box').cert}",
        *ends,
        f"--out={tmp_path}",
    )
    paths = [tmp_path / name for name in NAMES]
    assert made.stdout.split() == list(map(str, paths))
    paths[0].write_text(paths[0].read_text().replace(">172800<", ">200000<"), "utf-16", newline="\r\n")
    checked = run_here("steuerbox", "profiles", "check", *paths, "--json")
    report = json.loads(checked.stdout)
    assert (checked.returncode, report["ok"], len(report["findings"])) == (1, False, 1)
    assert report["profiles"][0]["certificates"] == ["tls: box"]
