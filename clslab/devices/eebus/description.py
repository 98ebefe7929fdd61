"""What reading the simulated device's functions gives."""

from clslab.devices.eebus.appliance import DURATION_KEY, Appliance, Side
from clslab.devices.eebus.codec import Tree

DEVICE = "d:_n:Lab_Device"
SERVERS = {
    "LoadControl": 10,
    "DeviceConfiguration": 11,
    "DeviceDiagnosis": 12,
    "ElectricalConnection": 13,
    "Measurement": 14,
}
DIAGNOSIS_CLIENT = 20
POWER_ID = 7


def address(entity: int, feature: int) -> Tree:
    return {"device": DEVICE, "entity": [entity], "feature": feature}


def describe(appliance: Appliance, entity: int, function: str) -> Tree | None:
    sides = appliance.sides_of(entity)
    match function:
        case "nodeManagementDetailedDiscoveryData":
            return _discovery(sorted({side.entity for side in appliance.sides}))
        case "nodeManagementUseCaseData":
            actors = [
                _actor(side.entity, "ControllableSystem", f"limitationOfPower{side.noun}")
                for side in appliance.sides
            ]
            return {
                "useCaseInformation": [*actors, _actor(1, "MonitoredUnit", "monitoringOfPowerConsumption")]
            }
        case "loadControlLimitDescriptionListData":
            # A wallbox's limit on a phase's current, which is easily taken for the right one.
            decoy = {"limitId": 1, "limitType": "maxValueLimit", "limitCategory": "obligation"}
            return {"loadControlLimitDescriptionData": [decoy, *map(_limit_description, sides)]}
        case "loadControlLimitListData":
            return {"loadControlLimitData": [appliance.limit_data(side) for side in sides]}
        case "deviceConfigurationKeyValueDescriptionListData":
            keys = {side.key_id: f"failsafe{side.noun}ActivePowerLimit" for side in sides}
            keys[DURATION_KEY] = "failsafeDurationMinimum"
            described = [{"keyId": key_id, "keyName": name} for key_id, name in keys.items()]
            return {"deviceConfigurationKeyValueDescriptionData": described}
        case "electricalConnectionCharacteristicListData":
            value = {"number": round(appliance.rated_w)}
            ratings = [{"characteristicType": f"power{it.noun}NominalMax", "value": value} for it in sides]
            return {"electricalConnectionCharacteristicData": ratings}
        case "measurementDescriptionListData":
            scopes = {0: "acEnergyConsumed", POWER_ID: "acPowerTotal"}
            measured = [{"measurementId": number, "scopeType": scope} for number, scope in scopes.items()]
            return {"measurementDescriptionData": measured}
        case "measurementListData":
            power = {"number": round(appliance.power_w), "scale": 0}
            return {"measurementData": [{"measurementId": POWER_ID, "valueType": "value", "value": power}]}
    return None


def _discovery(entities: list[int]) -> Tree:
    features = [(0, 0, "NodeManagement", "special")]
    for entity in entities:
        features += [(entity, number, kind, "server") for kind, number in SERVERS.items()]
        features.append((entity, DIAGNOSIS_CLIENT, "DeviceDiagnosis", "client"))
    kinds = {0: "DeviceInformation"} | dict.fromkeys(entities, "HeatPumpAppliance")
    return {
        "specificationVersionList": {"specificationVersion": ["1.3.0"]},
        "deviceInformation": {"description": {"deviceAddress": {"device": DEVICE}, "deviceType": "Generic"}},
        "entityInformation": [
            {"description": {"entityAddress": {"entity": [entity]}, "entityType": kind}}
            for entity, kind in kinds.items()
        ],
        "featureInformation": [
            {"description": {"featureAddress": address(entity, number), "featureType": kind, "role": role}}
            for entity, number, kind, role in features
        ],
    }


def _actor(entity: int, actor: str, name: str) -> Tree:
    support = {"useCaseName": name, "useCaseVersion": "1.0.0", "scenarioSupport": [1, 2, 3, 4]}
    return {"address": {"device": DEVICE, "entity": [entity]}, "actor": actor, "useCaseSupport": [support]}


def _limit_description(side: Side) -> Tree:
    return {
        "limitId": side.limit_id,
        "limitType": "signDependentAbsValueLimit",
        "limitCategory": "obligation",
        "limitDirection": side.direction,
        "unit": "W",
        "scopeType": "activePowerLimit",
    }
