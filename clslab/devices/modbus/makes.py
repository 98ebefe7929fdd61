"""The simulated Modbus wallboxes, by the name that the box has for them."""

from clslab.devices.modbus.abb import AbbTerra
from clslab.devices.modbus.alfen import Alfen
from clslab.devices.modbus.bender import Bender
from clslab.devices.modbus.heidelberg import Amperfied, Heidelberg
from clslab.devices.modbus.keba import KebaP30, KebaP40
from clslab.devices.modbus.station import ModbusStation
from clslab.devices.modbus.webasto import Vestel, WebastoNext

MAKES: dict[str, type[ModbusStation]] = {
    "abb-terra-ac": AbbTerra,
    "alfen-eve": Alfen,
    "amperfied-connect": Amperfied,
    "bender": Bender,
    "heidelberg-energy-control": Heidelberg,
    "keba-p30": KebaP30,
    "keba-p40": KebaP40,
    "vestel-evc04": Vestel,
    "webasto-next": WebastoNext,
}
