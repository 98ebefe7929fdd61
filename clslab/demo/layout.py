"""Writes the demo's state folder: certificates, secrets, and an ordinary configuration for each process."""

from dataclasses import dataclass
from pathlib import Path

import tomli_w

from clscore.address import Address
from clscore.errors import InputError
from clscore.files import write_atomically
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


class Layout:
    """Each process has a folder of its own. Secrets are kept from one start to the next."""

    def __init__(self, options: DemoOptions, ports: Ports) -> None:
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
        self.backend = self._service("backend", "emt_backend run", self._backend_config())
        self.boxes = [self._add_box(number) for number in range(1, options.boxes + 1)]

        control = {"listen": str(ports.internal()), "token": self._secret("gateway-control")}
        gateway = {"pki": "../pki", "control": control, "gateways": self._gateways}
        hardware = {"version": 1, "web": self.lab_page.settings(), "gateway_control": control}
        self.gateway = self._service("gateway", "clslab gateway", gateway)
        self.hardware = self._service("hardware", "clslab hardware", hardware | {"sites": self._sites})

    def _backend_config(self) -> Table:
        roots = [_from_config(self._pki.root.cert)]
        return {
            "version": 1,
            "state_dir": "state",
            "web": self.operator_page.settings(),
            "headend": {"listen": str(self._head_end), **_identity(self._pki.emt()), "roots": roots},
            "broker": {"address": str(self._ports.internal())},
            "prices": {"file": self.price_file.name, "generated": self._options.prices is None},
        }

    def _add_box(self, number: int) -> Box:
        box_id, gateway_id = f"box-{number}", f"ELAB{number:010}"
        page = self._page(box_id, FIRST_BOX_PORT + number - 1, f"customer page of {box_id}")
        secret = self._secret(box_id)
        site = install(self._options.site, self._ports)
        self._sites[box_id] = {"gateway": gateway_id, **site.hardware}
        config = {
            "version": 1,
            "id": box_id,
            "state_dir": "state",
            "web": page.settings(),
            "uplink": {"secret": secret},
            "channel": self._add_gateway(gateway_id, self._pki.han(box_id)),
            **site.box,
        }
        enrolment = {"gateway_id": gateway_id, "secret": secret, **site.enrolment}
        return Box(box_id, page, self._service(box_id, "steuerbox run", config), enrolment)

    def _add_gateway(self, gateway_id: str, box_keys: KeyPair) -> Table:
        """Returns the box's side of the channel."""
        listen = str(self._ports.internal())
        profile = {
            "cls_cert": _from_config(box_keys.cert),
            "target": _EMT_AS_BOXES_KNOW_IT,
            "emt": str(self._head_end),
        }
        self._gateways.append({"id": gateway_id, "listen": listen, "profiles": [profile]})
        return {
            "mode": self._options.mode.value,
            "gateway": listen,
            "target": _EMT_AS_BOXES_KNOW_IT,
            **_identity(box_keys),
            "gateway_cert": _from_config(self._pki.gateway_han(gateway_id).cert),
        }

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
