"""Writes the demo's state folder: certificates, secrets, and an ordinary configuration for each process."""

from dataclasses import dataclass
from pathlib import Path

import tomli_w

from clscore.address import Address
from clscore.channel.settings import DIALLED_BY_BOX
from clscore.channel.tls import read_certificates
from clscore.errors import InputError
from clscore.files import write_atomically
from clscore.profiles.order import EmtCertificates, Order, write_profiles
from clslab.demo.options import DemoOptions
from clslab.demo.ports import Ports
from clslab.demo.processes import Service
from clslab.demo.sites import Table, install
from clslab.pki import KeyPair, LabPki
from steuerbox_web.settings import kept_secret

OPERATOR_PORT = 8700
LAB_PORT = 8701
FIRST_BOX_PORT = 8702

_EMT_AS_BOXES_KNOW_IT = "emt.example:8883"
ADMINISTRATORS = ("lab-gwa", "other-gwa")
_RETRY_S = 2.0
_USUAL_LIMITS = {"idle_s": 180, "lifetime_s": 600}
_HEADER = "# `clslab demo` writes this file again at each start.\n"


@dataclass(frozen=True)
class Page:
    address: Address
    token: str

    @property
    def url(self) -> str:
        return f"http://{self.address}"

    @property
    def login_link(self) -> str:
        return f"{self.url}/login?token={self.token}"

    def settings(self) -> Table:
        return {"listen": str(self.address), "token": self.token}


@dataclass(frozen=True)
class Box:
    id: str
    page: Page
    service: Service
    enrolment: Table
    channel: Table
    """What the backend records about its channel."""


class Layout:
    """Each process has a folder of its own. Secrets are kept from one start to the next."""

    def __init__(self, options: DemoOptions, ports: Ports, *, retail_prices: bool = False) -> None:
        self._retail_prices = retail_prices
        self._options = options
        self._ports = ports
        self._folder = options.state_dir
        self._pki = LabPki(self._folder / "pki")
        self._head_end = ports.internal()
        self._gateways: list[Table] = []
        self._sites: Table = {}

        self.price_file = self._folder / "backend" / "demo-prices.csv"
        self.operator_page = self._page("backend", OPERATOR_PORT, "operator page")
        self.lab_page = self._page("hardware", LAB_PORT, "lab page")
        self.gwa = Page(ports.internal(), self._secret("gwa-token"))
        self.backend = self._service("backend", "emt_backend run", self._backend_config())
        self.boxes = [self._add_box(number) for number in range(1, options.boxes + 1)]

        control = {"listen": str(ports.internal()), "token": self._secret("gateway-control")}
        gwa = {**self.gwa.settings(), "names": ADMINISTRATORS}
        gateway = {"pki": "../pki", "control": control, "gwa": gwa, "gateways": self._gateways}
        hardware = {"version": 1, "web": self.lab_page.settings(), "gateway_control": control}
        hardware["backend"] = {"url": self.operator_page.url, "token": self.operator_page.token}
        self.gateway = self._service("gateway", "clslab gateway", gateway)
        self.hardware = self._service("hardware", "clslab hardware", hardware | {"sites": self._sites})

    def _backend_config(self) -> Table:
        roots = [_from_config(self._pki.root.cert)]
        adapter = {"token": self.gwa.token, "timeout_s": 20, "longest_pause_s": _RETRY_S}
        head_end = {
            "listen": str(self._head_end),
            **_identity(self._pki.emt()),
            "roots": roots,
            "public_address": _EMT_AS_BOXES_KNOW_IT,
            "administrators": {name: {"url": f"{self.gwa.url}/{name}", **adapter} for name in ADMINISTRATORS},
        }
        return {
            "version": 1,
            "state_dir": "state",
            "web": self.operator_page.settings(),
            "headend": head_end,
            "broker": {"address": str(self._ports.internal())},
            "prices": {
                "file": self.price_file.name,
                "generated": self._options.prices is None,
                "retail": self._retail_prices,
            },
        }

    def _add_box(self, number: int) -> Box:
        box_id, gateway_id = f"box-{number}", f"ELAB{number:010}"
        page = self._page(box_id, FIRST_BOX_PORT + number - 1, f"customer page of {box_id}")
        secret = self._secret(box_id)
        site = install(self._options.site, self._ports)
        self._sites[box_id] = {"gateway": gateway_id, **site.hardware}
        keys = self._pki.han(box_id)
        terms: Table = {"mode": self._options.mode.value, "box_address": str(self._ports.internal())}
        terms |= _USUAL_LIMITS
        order = Order.model_validate(
            {"gateway_id": gateway_id, "label": box_id, "emt_address": _EMT_AS_BOXES_KNOW_IT, **terms}
        )
        config = {
            "version": 1,
            "id": box_id,
            "state_dir": "state",
            "web": page.settings(),
            "uplink": {"secret": secret},
            **self._add_gateway(order, keys),
            **site.box,
        }
        enrolment = {"gateway_id": gateway_id, "secret": secret, **site.enrolment}
        channel = {**terms, "box_cert": keys.cert.read_text()}
        return Box(box_id, page, self._service(box_id, "steuerbox run", config), enrolment, channel)

    def _add_gateway(self, order: Order, box_keys: KeyPair) -> Table:
        """Returns the sections of the box's configuration that concern its gateway."""
        listen, time_listen = str(self._ports.internal()), str(self._ports.internal())
        sections: Table = {"time": {"server": time_listen}}
        consumer: Table = {}
        if self._options.site == "home":
            address, login = (
                str(self._ports.internal()),
                {"user": "consumer", "password": self._secret("consumer")},
            )
            consumer["consumer"] = {"listen": address, **login}
            sections["gateway_meter"] = {"make": "ppc", "address": address, **login}
        self._gateways.append(
            {
                **consumer,
                "id": order.gateway_id,
                "listen": listen,
                "time_listen": time_listen,
                "profile_files": self._order_profiles(order, box_keys),
                "hosts": {_EMT_AS_BOXES_KNOW_IT: str(self._head_end)},
                "dial_every_s": _RETRY_S,
            }
        )
        dialling = {"gateway": listen, "target": _EMT_AS_BOXES_KNOW_IT}
        channel = {
            "mode": order.mode,
            **(dialling if order.mode in DIALLED_BY_BOX else {"accept": str(order.box_address)}),
            **_identity(box_keys),
            "gateway_cert": _from_config(self._pki.gateway_han(order.gateway_id).cert),
        }
        return {"channel": channel, **sections}

    def _order_profiles(self, order: Order, box_keys: KeyPair) -> list[str]:
        folder = self._folder / "profiles" / order.gateway_id
        folder.mkdir(parents=True, exist_ok=True)
        emt = EmtCertificates(read_certificates(self._pki.emt().cert)[0])
        files = write_profiles(order, read_certificates(box_keys.cert)[0], emt)
        for name, text in files.items():
            write_atomically(folder / name, text)
        return [f"../profiles/{order.gateway_id}/{name}" for name in files]

    def _page(self, owner: str, usual_port: int, title: str) -> Page:
        return Page(self._ports.for_page(usual_port, title), self._secret(f"{owner}-token"))

    def _secret(self, name: str) -> str:
        return kept_secret(self._folder / "secrets" / name)

    def _service(self, name: str, command: str, config: Table) -> Service:
        path = self._folder / name / "config.toml"
        path.parent.mkdir(mode=0o700, exist_ok=True)
        if path.exists() and not path.read_bytes().startswith(_HEADER.encode()):
            raise InputError(
                f"{path}: the demo did not write this file; move it or choose another --state-dir"
            )
        write_config(path, config)
        return Service(name, [*command.split(), "--config", str(path)], path.with_name("output.log"))


def write_config(path: Path, config: Table) -> None:
    write_atomically(path, _HEADER + tomli_w.dumps(config))


def _from_config(pki_file: Path) -> str:
    return f"../pki/{pki_file.name}"


def _identity(keys: KeyPair) -> Table:
    return {"cert": _from_config(keys.cert), "key": _from_config(keys.key)}
