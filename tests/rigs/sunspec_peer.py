"""A SunSpec device whose register layout comes from pysunspec2's model definitions."""

import struct

from sunspec2.device import Model

from clslab.devices.modbus.server import ModbusServer, Refused, Served
from tests.rigs.modbus import ANY_PORT


class Peer(Served):
    def __init__(self, *models, base=40_000):
        self.server = ModbusServer(ANY_PORT, {1: self})
        common = {"ID": 1, "Mn": "Maker", "SN": "7"}
        self.models = {each["ID"]: Model(each["ID"], data=each) for each in (common, *models)}
        for model in self.models.values():
            model.L.value = len(model.get_mb()) // 2 - 2
        self.takes_writes = True
        self._base = base

    def read(self, function, address, count):
        image = b"SunS" + b"".join(model.get_mb() for model in self.models.values()) + b"\xff\xff\0\0"
        if address < self._base or 2 * (address - self._base + count) > len(image):
            raise Refused
        return list(struct.unpack_from(f">{count}H", image, 2 * (address - self._base)))

    def write(self, function, address, values):
        start, data = self._base + 2, struct.pack(f">{len(values)}H", *values)
        for model in self.models.values():
            for point in model.points.values():
                if data and start + point.offset == address:
                    assert point.pdef.get("access") == "RW"
                    if self.takes_writes:
                        point.set_mb(data[: 2 * point.len])
                    address, data = address + point.len, data[2 * point.len :]
            start += len(model.get_mb()) // 2
        assert not data
