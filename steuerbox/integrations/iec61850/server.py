"""The data model behind MMS, and its gate: nothing is written unless a `Keeper` has taken it."""

import math
from collections.abc import Callable, Collection, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Protocol

from open61850.data import BoolData, FloatData, IECData, IntData, StructureData, TimestampData, UIntData
from open61850.mms.pdu import ObjectName
from open61850.server import control
from open61850.server import model as access
from open61850.server.model import IedModel, Node
from open61850.server.server import MmsServer, ServerConnection

from clscore import __version__
from steuerbox.integrations.iec61850.schedule import Setting
from steuerbox.integrations.iec61850.session import Association

SCL_FILE = Path(__file__).with_name("steuerbox.icd")
MOST_VALUES_READ = 2000
"""In one request, since the box does nothing else while it answers."""


_LARGEST_FLOAT32 = 3.4028234663852886e38


class Keeper(Protocol):
    """Schedules are named as `BoxS1/FSCH1`. What returns a text has refused, for that cause."""

    def write(self, reference: str, settings: Mapping[str, Setting]) -> str | None: ...

    def enable(self, reference: str) -> str | None: ...

    def disable(self, reference: str) -> str | None: ...


class Server(MmsServer):
    """Never started, and so without threads. `Session` serves it."""

    def __init__(self, keeper: Keeper, writable: Collection[str], on_refusal: Callable[[str], None]) -> None:
        super().__init__(
            IedModel.from_scl(SCL_FILE), vendor="Steuerbox", model_name="Steuerbox", revision=__version__
        )
        self._keeper = keeper
        self._writable = writable
        self._on_refusal = on_refusal
        self._names: dict[tuple[int, str | None], list[str]] = {}
        self.model.set("BoxSystem/LLN0$DC$NamPlt$swRev", __version__)
        controls = control.ControlEngine(self)
        for reference in writable:
            controls.set_handler(f"{reference}$CO$EnaReq", self._operate)
            controls.set_handler(f"{reference}$CO$DsaReq", self._operate)
        self.write_hooks.insert(0, self._on_write)
        self.read_hooks.insert(0, self._on_read)

    def names(self, object_class: int, domain: str | None) -> list[str]:
        """Kept, since a client fetches them page by page."""
        if names := self._names.get((object_class, domain)) or super().names(object_class, domain):
            self._names[object_class, domain] = names
        return names

    def show(self, reference: str, settings: Mapping[str, Setting]) -> None:
        for name, value in settings.items():
            shown = datetime.fromtimestamp(value, UTC) if name.endswith("$setTm") else value
            self.model.set(f"{reference}$SP${name}", shown)

    def _on_read(self, connection: ServerConnection, name: ObjectName) -> int | None:
        assert isinstance(connection, Association)
        if connection.values_read <= MOST_VALUES_READ:
            if (node := self._node(name)) is None:
                return access.ACCESS_OBJECT_NON_EXISTENT
            connection.values_read += sum(1 for _ in node.leaves())
            if connection.values_read <= MOST_VALUES_READ:
                return None
            self._on_refusal(f"to read more than {MOST_VALUES_READ} values in one request")
        return access.ACCESS_TEMPORARILY_UNAVAILABLE

    def _on_write(self, connection: ServerConnection, name: ObjectName, value: IECData) -> int | bool | None:
        def refuse(code: int, cause: str) -> int:
            self._on_refusal(f"to write {name.domain}/{name.item}: {cause}")
            return code

        reference = f"{name.domain}/{name.item.partition('$')[0]}"
        if (node := self._node(name)) is None:
            return refuse(access.ACCESS_OBJECT_NON_EXISTENT, "there is no such variable")
        is_operation = node.fc == "CO" and node.name == "Oper"
        if reference not in self._writable or not (is_operation or node.fc == "SP"):
            cause = "only the schedules of what iec61850.writable names may be set"
            return refuse(access.ACCESS_OBJECT_ACCESS_DENIED, cause)
        if not access._fits(node.mms_type, value):
            return refuse(access.ACCESS_TYPE_INCONSISTENT, "the value is of another type")
        if is_operation:
            return None  # on to the control engine
        try:
            settings = _settings(node, value)
        except ValueError as error:
            return refuse(access.ACCESS_OBJECT_VALUE_INVALID, str(error))
        if (objection := self._keeper.write(reference, settings)) is not None:
            return refuse(access.ACCESS_TEMPORARILY_UNAVAILABLE, objection)
        self.show(reference, settings)
        return True

    def _operate(self, command: control.Command) -> int | None:
        node, _, request = command.object_item.split("$")
        reference = f"{command.domain}/{node}"
        act = self._keeper.enable if request == "EnaReq" else self._keeper.disable
        if command.ctl_val != BoolData(True) or (cause := act(reference)) is None:
            return None
        self._on_refusal(f"{request} of {reference}: {cause}")
        return control.ADD_CAUSE_INCONSISTENT_PARAMETERS

    def _node(self, name: ObjectName) -> Node | None:
        return self.model.node(name) if name.domain else None


def _settings(node: Node, value: IECData) -> dict[str, Setting]:
    """A client may write a whole structure at once."""
    if isinstance(value, StructureData):
        parts = zip(node.children.values(), value.members, strict=True)
        return {name: each for part in parts for name, each in _settings(*part).items()}
    name = node.item.split("$", 2)[2]
    if isinstance(value, TimestampData):
        return {name: value.value.timestamp()}
    if isinstance(value, FloatData) and math.isfinite(value.value) and abs(value.value) <= _LARGEST_FLOAT32:
        return {name: value.value}
    if isinstance(value, BoolData | IntData | UIntData) and abs(value.value) < 2**31:
        is_unsigned = isinstance(node.value, UIntData)
        if value.value >= 0 or not is_unsigned:
            return {name: value.value}
    raise ValueError(f"{name} is out of range")
