"""What users of the three programs rely on: routes, commands, configuration keys, topics and stored names.

`python -m tests.compat.surface VERSION [COMMIT]` keeps that of a release in surfaces/VERSION/. Run it once,
at the release; a kept surface is never edited.
"""

import contextlib
import json
import re
import sqlite3
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import tomli_w

from clslab.pki import LabPki
from tests.compat.fields import fields_of
from tests.compat.release import TODAY, released
from tests.support import free_port

HERE = Path(__file__).absolute().parent
KEPT = HERE / "surfaces"
TOKEN = "a-token-for-the-tests"
_PATH_PARAMETER = re.compile(r"\{\w+\}")


def surface_of(code, folder):
    """By part, then by subject such as a route, then by field."""
    programs = _programs(folder)
    with ThreadPoolExecutor(2) as pool:
        tapped = pool.map(lambda name: _tap(code, folder / name, *programs[name]), programs)
        backend, box, setup, lab, gateway = tapped
    monitoring, operator = sorted(backend["apps"], key=lambda app: len(app["routes"]))
    apps = {"box": box["apps"][0], "setup": setup["apps"][0], "backend": operator, "monitoring": monitoring}
    apps |= {"lab": lab["apps"][0], "gwa": gateway["apps"][0]}
    configs = {"box": box, "backend": backend, "lab": lab, "gateway": gateway}
    commands = {"steuerbox": box, "emt-backend": backend, "clslab": lab}
    return {
        **{f"routes-{name}": _routes(app) for name, app in apps.items()},
        "commands": dict(each for name, it in commands.items() for each in _commands(name, it["command"])),
        "config": {name: fields_of(it["config"], it["config"], name) for name, it in configs.items()},
        "names": {
            "topics": {topic: {} for topic in box["topics"]},
            "parts of the box's database": {part: {} for part in _schema_parts(folder / "box")},
            "Alembic revisions": {revision: {} for revision in _revisions(code)},
        },
    }


def _programs(folder):
    """For each: its command, how many web apps it serves, and the least configuration with which it does."""

    def listener():
        return {"listen": f"127.0.0.1:{free_port()}", "token": TOKEN}

    pki = LabPki(folder / "pki")
    emt = pki.emt()
    head_end = {"listen": listener()["listen"], "cert": str(emt.cert), "key": str(emt.key)}
    backend = {"version": 1, "state_dir": "state", "web": listener(), "monitoring": listener()}
    backend |= {"headend": head_end | {"roots": [str(pki.root.cert)]}}
    backend |= {"broker": {"address": listener()["listen"]}}
    box = {"version": 1, "id": "box", "state_dir": "state", "web": listener()}
    gateway = {"id": "ELAB0000000001", "listen": listener()["listen"]}
    lab = {"web": listener(), "gateway_control": listener(), "sites": {"box": {"gateway": gateway["id"]}}}
    return {
        "backend": ("emt_backend run", 2, backend),
        "box": ("steuerbox run", 1, box),
        "setup": ("steuerbox run", 1, None),
        "lab": ("clslab hardware", 1, lab),
        "gateway": ("clslab gateway", 1, {"pki": "../pki", "gwa": listener(), "gateways": [gateway]}),
    }


def _tap(code, folder, command, app_count, config):
    folder.mkdir()
    if config:
        (folder / "config.toml").write_text(tomli_w.dumps(config))
    file = folder / "offered.json"
    done = code.run(
        *(HERE / "tap.py", file, app_count, *command.split(), "--config", folder / "config.toml"),
        environment={"STEUERBOX_SETUP_LISTEN": "127.0.0.1:0"},
    )
    assert file.exists(), f"`{command}` served nothing:\n{done.stderr}"
    offered = json.loads(file.read_text())
    assert Path(offered["code"]).is_relative_to(code.folder)
    return offered


def _routes(app):
    document, found = app["openapi"], {}
    for route in app["routes"]:
        operation = document.get("paths", {}).get(route["path"], {}).get(route["method"].lower(), {})
        fields = {f"role {role}": {} for role in operation.get("x-roles", ())}
        # A caller never writes the name of a parameter in the path, so only its place counts.
        places = {name: f"path {n}" for n, name in enumerate(_PATH_PARAMETER.findall(route["path"]), 1)}
        for each in operation.get("parameters") or route["parameters"]:
            name = places.get(f"{{{each['name']}}}", f"{each['in']} {each['name']}")
            definitions = document | {"$defs": each["schema"].get("$defs")}
            fields |= fields_of(each["schema"], definitions, name, required=each["required"])
        body = operation.get("requestBody", {})
        for media, content in body.get("content", {}).items():
            name = f"body {_short(media)}"
            fields |= fields_of(content["schema"], document, name, required=body.get("required"))
        for status, response in operation.get("responses", {}).items():
            if status < "400":
                fields[status] = {}
                for media, content in response.get("content", {}).items():
                    name = f"{status} {_short(media)}"
                    fields |= fields_of(content.get("schema", {}), document, name, is_output=True)
        found[f"{route['method']} {_PATH_PARAMETER.sub('{}', route['path'])}"] = fields
    return found


def _short(media):
    return media.removeprefix("application/")


def _commands(name, command):
    fields, place = {}, 0
    for each in command["parameters"]:
        schema = each["schema"] | {key: bound for key, bound in each["bounds"].items() if bound is not None}
        schema |= {} if each["required"] else {"default": each["default"]}
        place += not each["flags"]
        for flag in each["flags"] or [f"argument {place}"]:
            fields |= fields_of(schema, schema, flag, required=each["required"])
    yield name, fields
    for word, below in command["commands"].items():
        yield from _commands(f"{name} {word}", below)


def _schema_parts(folder):
    with contextlib.closing(sqlite3.connect(folder / "state" / "box.sqlite")) as database:
        return [part for (part,) in database.execute("SELECT part FROM schema_versions")]


def _revisions(code):
    texts = (path.read_text() for path in code.folder.glob("emt_backend/**/versions/*.py"))
    return [revision for text in texts for revision in re.findall(r'(?m)^revision = "(.+)"', text)]


def _as_text(part):
    """JSON with one line for each field, so that it can be searched."""

    def block(fields):
        lines = [f"\n  {json.dumps(path)}: {json.dumps(fields[path])}" for path in sorted(fields)]
        return "{" + ",".join(lines) + "}"

    return "{\n" + ",\n".join(f"{json.dumps(name)}: {block(part[name])}" for name in sorted(part)) + "\n}\n"


def keep(version, commit=None):
    with tempfile.TemporaryDirectory() as folder:
        surface = surface_of(released(commit) if commit else TODAY, Path(folder))
    (KEPT / version).mkdir(parents=True)
    for name, part in surface.items():
        (KEPT / version / f"{name}.json").write_text(_as_text(part))


if __name__ == "__main__":
    keep(*sys.argv[1:])
