"""A Modbus relay module with numbered coils and inputs, and the contacts that are wired to it."""

from collections.abc import Callable, Mapping, Sequence

from clscore.address import Address
from clslab.devices.device import SimulatedDevice
from clslab.devices.modbus.server import ILLEGAL_FUNCTION, ModbusServer, Refused


class RelayModule(SimulatedDevice):
    """Coil n works `relays[n]`. After those, each latching relay has two coils: close, then open."""

    def __init__(self, listen: Address, relays: Sequence[str], latching: Sequence[str] = ()) -> None:
        self.server = ModbusServer(listen, {1: self})
        self.coils = [False] * (len(relays) + 2 * len(latching))
        self.inputs = [False] * 8
        self.contacts = dict.fromkeys([*relays, *latching], False)
        """True is closed."""
        self.jammed: set[int] = set()
        """Coils that acknowledge a write and stay as they are."""
        self.watchers: list[Callable[[Mapping[str, bool]], None]] = []
        """Called after each move of a contact."""
        self._violations: list[str] = []
        self._plain = list(relays)
        self._latching = list(latching)

    async def run(self) -> None:
        await self.server.run()

    @property
    def relays(self) -> Mapping[str, bool]:
        return self.contacts

    @property
    def violations(self) -> Sequence[str]:
        return self._violations

    def reboot(self) -> None:
        """Every coil drops at once. Latching relays stay where they are."""
        self.server.hang_up()
        self.coils = [False] * len(self.coils)
        self._move(dict.fromkeys(self._plain, False))

    def read(self, function: int, address: int, count: int) -> list[int]:
        if function not in (1, 2):
            raise Refused(ILLEGAL_FUNCTION)
        bits = self.coils if function == 1 else self.inputs
        if address + count > len(bits):
            raise Refused
        return [int(bit) for bit in bits[address : address + count]]

    def write(self, function: int, address: int, values: list[int]) -> None:
        if function != 5:
            raise Refused(ILLEGAL_FUNCTION)
        if address >= len(self.coils):
            raise Refused
        if address in self.jammed:
            return
        self.coils[address] = on = bool(values[0])
        if address < len(self._plain):
            self._move({self._plain[address]: on})
        elif on:
            number, opens = divmod(address - len(self._plain), 2)
            if self.coils[address - 1 if opens else address + 1]:
                self._violations.append(f"both coils of {self._latching[number]} had current at once")
            self._move({self._latching[number]: not opens})

    def _move(self, positions: dict[str, bool]) -> None:
        if any(self.contacts[name] != closed for name, closed in positions.items()):
            self.contacts.update(positions)
            for watcher in self.watchers:
                watcher(self.contacts)
