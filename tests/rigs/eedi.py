import json

PREFIX = "de.keo-connectivity.clseedi."


def message(kind="control", data=None, **envelope):
    whole = {"type": PREFIX + kind, "source": "dso", "id": "m1", "specversion": "1.0", **envelope}
    return json.dumps(whole | {"data": {"protocol": "1.1.0", **(data or {})}}).encode()


def power(**directions):
    return {"power": {"active": directions}}


def limit(value=4200, active=True, direction="consumption", **more):
    return {"limits": power(**{direction: {"value": value, "active": active, **more}})}
