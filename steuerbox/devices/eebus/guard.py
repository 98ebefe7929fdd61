"""The box as a SPINE device: its features, and how it describes them."""

from dataclasses import dataclass
from datetime import datetime

from steuerbox.devices.eebus.model import Place
from steuerbox.devices.eebus.wire import Json

SPINE_VERSION = "1.3.0"
LPC = "limitationOfPowerConsumption"
LPP = "limitationOfPowerProduction"
MPC = "monitoringOfPowerConsumption"

DISCOVERY = "nodeManagementDetailedDiscoveryData"
USE_CASES = "nodeManagementUseCaseData"
DESTINATIONS = "nodeManagementDestinationListData"
SUBSCRIBE = "nodeManagementSubscriptionRequestCall"
UNSUBSCRIBE = "nodeManagementSubscriptionDeleteCall"
HEARTBEAT = "deviceDiagnosisHeartbeatData"
MANUFACTURER = "deviceClassificationManufacturerData"

NODE = Place(entity=(0,), feature=0)
CLASSIFICATION = Place(entity=(0,), feature=1)
CLIENTS = {
    kind: Place(entity=(1,), feature=number)
    for number, kind in enumerate(
        ("LoadControl", "DeviceConfiguration", "DeviceDiagnosis", "ElectricalConnection", "Measurement"), 1
    )
}
DIAGNOSIS = Place(entity=(1,), feature=len(CLIENTS) + 1)
DEVICE_TYPE = "ElectricitySupplySystem"
BRAND = "Steuerbox"


@dataclass(frozen=True)
class Guard:
    ship_id: str

    @property
    def device(self) -> str:
        return f"d:_n:{self.ship_id.replace('-', '_', 1)}"

    def data(self, place: Place, function: str) -> Json | None:
        """What reading this function gives, the heartbeat aside."""
        functions = {
            (NODE.key, DISCOVERY): self._discovery,
            (NODE.key, USE_CASES): self._use_cases,
            (NODE.key, DESTINATIONS): self._destinations,
            (CLASSIFICATION.key, MANUFACTURER): self._manufacturer,
        }
        describe = functions.get((place.key, function))
        return describe() if describe else None

    def _description(self) -> Json:
        address = {"device": self.device}
        return {"deviceAddress": address, "deviceType": DEVICE_TYPE, "networkFeatureSet": "smart"}

    def _discovery(self) -> Json:
        node_functions = [*map(_readable, (DISCOVERY, USE_CASES, DESTINATIONS))]
        node_functions += [{"function": call, "possibleOperations": {}} for call in (SUBSCRIBE, UNSUBSCRIBE)]
        return {
            "specificationVersionList": {"specificationVersion": [SPINE_VERSION]},
            "deviceInformation": {"description": self._description()},
            "entityInformation": [
                {"description": {"entityAddress": self._entity(number), "entityType": kind}}
                for number, kind in enumerate(("DeviceInformation", "GridGuard"))
            ],
            "featureInformation": [
                self._feature(NODE, "NodeManagement", "special", node_functions),
                self._feature(CLASSIFICATION, "DeviceClassification", "server", [_readable(MANUFACTURER)]),
                *(self._feature(place, kind, "client", None) for kind, place in CLIENTS.items()),
                self._feature(DIAGNOSIS, "DeviceDiagnosis", "server", [_readable(HEARTBEAT)]),
            ],
        }

    def _use_cases(self) -> Json:
        def actor(name: str, scenarios: list[int], *cases: str) -> Json:
            support = {"useCaseVersion": "1.0.0", "useCaseAvailable": True, "scenarioSupport": scenarios}
            support["useCaseDocumentSubRevision"] = "release"
            supported = [{"useCaseName": case, **support} for case in cases]
            return {"address": self._entity(1), "actor": name, "useCaseSupport": supported}

        actors = [actor("EnergyGuard", [1, 2, 3, 4], LPC, LPP), actor("MonitoringAppliance", [1], MPC)]
        return {"useCaseInformation": actors}

    def _destinations(self) -> Json:
        return {"nodeManagementDestinationData": [{"deviceDescription": self._description()}]}

    def _manufacturer(self) -> Json:
        return {"deviceName": BRAND, "serialNumber": self.ship_id, "brandName": BRAND}

    def _entity(self, number: int) -> Json:
        return {"device": self.device, "entity": [number]}

    def _feature(self, place: Place, kind: str, role: str, functions: list[Json] | None) -> Json:
        description = {"featureAddress": place.on(self.device), "featureType": kind, "role": role}
        return {"description": description | {"supportedFunction": functions}}


def heartbeat(now: datetime, counter: int) -> Json:
    return {"timestamp": f"{now:%Y-%m-%dT%H:%M:%SZ}", "heartbeatCounter": counter, "heartbeatTimeout": "PT1M"}


def _readable(function: str) -> Json:
    return {"function": function, "possibleOperations": {"read": {}}}
