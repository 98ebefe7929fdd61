"""The simulated device's side of SPINE on one connection."""

import time

from clslab.devices.eebus import codec
from clslab.devices.eebus.appliance import GENERAL_ERROR, OK, REJECTED, UNSUPPORTED, Appliance
from clslab.devices.eebus.codec import RuleBroken, Tree
from clslab.devices.eebus.description import DIAGNOSIS_CLIENT, SERVERS, address, describe

_HEADER = ("specificationVersion", "addressSource", "addressDestination", "msgCounter", "msgCounterReference")
_DISCOVERY = "nodeManagementDetailedDiscoveryData"
_HEARTBEAT = "deviceDiagnosisHeartbeatData"
_LIMITS = "loadControlLimitListData"
_BEAT_S = 30.0

Key = tuple[int, int]


class Dialogue:
    def __init__(self, appliance: Appliance) -> None:
        self.outgoing: list[Tree] = []
        self.bindings: dict[Key, Key] = {}
        self._appliance = appliance
        self._counter = 0
        self._knows_guard = False
        self._subscribers: dict[Key, Tree] = {}
        self._notified: dict[tuple[Key, str], Tree] = {}
        self._beat_s = time.monotonic()
        self._send("read", address(0, 0), {"entity": [0], "feature": 0}, {_DISCOVERY: {}})

    def receive(self, datagram: Tree) -> None:
        header, [command] = datagram["header"], datagram["payload"]["cmd"]
        try:
            codec.in_order(header, *_HEADER, "cmdClassifier", "ackRequest")
            error_number = self._handle(header, list(command)[-1], command)
        except RuleBroken as rule:
            self._appliance.violations.append(str(rule))
            error_number = REJECTED
        if error_number is not None:
            self._answer(header, "result", {"resultData": {"errorNumber": error_number}})
        self.tick()

    def tick(self) -> None:
        """Notifies what has changed."""
        if is_beat := time.monotonic() - self._beat_s >= _BEAT_S:
            self._beat_s = time.monotonic()
        for key, client in self._subscribers.items():
            if key[1] == SERVERS["DeviceDiagnosis"] and is_beat:
                beat = {"heartbeatCounter": self._counter, "heartbeatTimeout": "PT1M"}
                self._send("notify", address(*key), client, {_HEARTBEAT: beat})
            elif key[1] == SERVERS["LoadControl"]:
                self._notify_change(key, client, _LIMITS)
            elif key[1] == SERVERS["Measurement"]:
                self._notify_change(key, client, "measurementListData")

    def _notify_change(self, key: Key, client: Tree, function: str) -> None:
        present = describe(self._appliance, key[0], function) or {}
        before, self._notified[key, function] = self._notified.get((key, function), present), present
        if before == present:
            return
        command: Tree = {function: present}
        if function == _LIMITS and self._appliance.quirks.partial_notifications:
            pairs = zip(before["loadControlLimitData"], present["loadControlLimitData"], strict=True)
            changes = {"loadControlLimitData": [_change(old, new) for old, new in pairs if old != new]}
            command = {"function": function, "filter": [{"cmdControl": {"partial": {}}}], function: changes}
        self._send("notify", address(*key), client, command)

    def _handle(self, header: Tree, function: str, command: Tree) -> int | None:
        """Returns the result to send, if any."""
        classifier, target = header["cmdClassifier"], _key(header["addressDestination"])
        if classifier in ("write", "call") and header.get("ackRequest") is not True:
            raise RuleBroken(f"a {classifier} came without ackRequest")
        match classifier, function:
            case "read", _:
                return self._on_read(header, target, function)
            case "reply", "nodeManagementDetailedDiscoveryData":
                self._subscribe_to_heartbeat(command[function])
            case "notify", "deviceDiagnosisHeartbeatData":
                for side in self._appliance.sides_of(target[0]):
                    side.machine.heartbeat(time.monotonic())
            case "call", "nodeManagementSubscriptionRequestCall":
                request = command[function]["subscriptionRequest"]
                self._subscribers[_server(request)] = request["clientAddress"]
                return OK
            case "call", "nodeManagementBindingRequestCall":
                request = command[function]["bindingRequest"]
                if _server(request) in self.bindings:
                    return GENERAL_ERROR
                self.bindings[_server(request)] = _key(request["clientAddress"])
                return OK
            case "write", _:
                return self._on_write(_key(header["addressSource"]), target, function, command)
        return None

    def _on_read(self, header: Tree, target: Key, function: str) -> int | None:
        if self._appliance.quirks.early_data and not self._knows_guard and target != (0, 0):
            return None
        if (content := describe(self._appliance, target[0], function)) is None:
            return UNSUPPORTED
        self._answer(header, "reply", {function: content})
        return None

    def _on_write(self, source: Key, target: Key, function: str, command: Tree) -> int | None:
        codec.in_order(command, "function", "filter", function)
        if self.bindings.get(target) != source:
            return None if self._appliance.quirks.silent_when_unbound else GENERAL_ERROR
        if (target[1], function) == (SERVERS["LoadControl"], _LIMITS):
            return self._appliance.write_limit(target[0], command)
        if (target[1], function) == (SERVERS["DeviceConfiguration"], "deviceConfigurationKeyValueListData"):
            return self._appliance.write_setting(target[0], command)
        return UNSUPPORTED

    def _subscribe_to_heartbeat(self, discovery: Tree) -> None:
        self._knows_guard = True
        features = [each["description"] for each in discovery["featureInformation"]]
        servers = [it for it in features if (it["featureType"], it["role"]) == ("DeviceDiagnosis", "server")]
        if len(servers) != 1:
            raise RuleBroken("the energy guard must have exactly one DeviceDiagnosis server")
        server = servers[0]["featureAddress"]
        for entity in sorted({side.entity for side in self._appliance.sides}):
            request = {"clientAddress": address(entity, DIAGNOSIS_CLIENT), "serverAddress": server}
            call = {"subscriptionRequest": request | {"serverFeatureType": "DeviceDiagnosis"}}
            node = server | {"entity": [0], "feature": 0}
            self._send("call", address(0, 0), node, {"nodeManagementSubscriptionRequestCall": call})

    def _answer(self, to: Tree, classifier: str, command: Tree) -> None:
        source = address(*_key(to["addressDestination"]))
        self._send(classifier, source, to["addressSource"], command, to["msgCounter"])

    def _send(
        self, classifier: str, source: Tree, target: Tree, command: Tree, to: int | None = None
    ) -> None:
        self._counter += 1
        values = ("1.3.0", source, target, self._counter, to)
        header = {name: value for name, value in zip(_HEADER, values, strict=True) if value is not None}
        header |= {"cmdClassifier": classifier} | ({"ackRequest": True} if classifier == "call" else {})
        self.outgoing.append({"header": header, "payload": {"cmd": [command]}})


def _key(place: Tree) -> Key:
    return place["entity"][0], place["feature"]


def _server(request: Tree) -> Key:
    key = _key(request["serverAddress"])
    if key[1] != SERVERS.get(request["serverFeatureType"], 0):
        raise RuleBroken(f"feature {key[1]} is no {request['serverFeatureType']}")
    return key


def _change(old: Tree, new: Tree) -> Tree:
    change = {name: value for name, value in new.items() if name == "limitId" or value != old[name]}
    if "value" in change:
        change["value"] = {"number": round(codec.amount(change["value"]))}
    return change
