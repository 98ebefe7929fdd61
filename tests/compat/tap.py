"""`python tap.py FILE APPS PACKAGE ARGUMENTS...` runs a program, and writes to FILE what it offers.

It listens only where the program calls its libraries, so it suits every release, however that is wired.
The program is ended once it has begun to serve APPS web apps.
"""

import importlib
import json
import pkgutil
import re
import runpy
import signal
import sys
import typing
from pathlib import Path

import pydantic
import typer
import uvicorn
from fastapi import FastAPI
from fastapi.dependencies.utils import get_flat_params
from fastapi.routing import APIRoute, iter_route_contexts
from pydantic.json_schema import GenerateJsonSchema

TOPIC = re.compile(r"\w+(/[\w{}#-]+)+")


class WithEveryDefault(GenerateJsonSchema):
    def get_default_value(self, schema):
        factory = schema.get("default_factory")
        return factory() if factory else super().get_default_value(schema)

    def encode_default(self, value):
        return str(value) if hasattr(value, "port") else super().encode_default(value)


def describe_command(command):
    parameters = [
        {
            "flags": [*each.opts, *each.secondary_opts] if each.param_type_name == "option" else [],
            "schema": pydantic.TypeAdapter(typing.get_type_hints(command.callback)[each.name]).json_schema(),
            "bounds": {"minimum": getattr(each, "min", None), "maximum": getattr(each, "max", None)},
            "required": each.required,
            "default": each.default,
        }
        for each in command.params
    ]
    below = {name: describe_command(each) for name, each in getattr(command, "commands", {}).items()}
    return {"parameters": parameters, "commands": below}


def describe_app(app):
    """Pages are in no OpenAPI description, so the routes are listed too."""
    routes = []
    for route in iter_route_contexts(app.routes):
        found = get_flat_params(route.dependant) if isinstance(route.original_route, APIRoute) else []
        parameters = [
            {
                "in": each.field_info.in_.value,
                "name": each.alias,
                "required": each.field_info.is_required(),
                "schema": pydantic.TypeAdapter(each.field_info.annotation).json_schema(),
            }
            for each in found
        ]
        for method in sorted(route.methods or ["GET"]):
            routes.append({"method": method, "path": route.path_format, "parameters": parameters})
    return {"routes": routes, "openapi": app.openapi() if isinstance(app, FastAPI) else {}}


def topics():
    package = importlib.import_module("clscore.messages")
    names = [each.name for each in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")]
    values = [
        value
        for name in names
        for key, value in vars(importlib.import_module(name)).items()
        if not key.startswith("__")
    ]
    values += [each for value in values if isinstance(value, tuple) for each in value]
    return sorted({each for each in values if isinstance(each, str) and TOPIC.fullmatch(each)})


def main(file, app_count, package, *arguments):
    commands, models, apps = [], [], []
    call, validate, configure = (
        typer.Typer.__call__,
        pydantic.BaseModel.model_validate,
        uvicorn.Config.__init__,
    )

    def on_call(self, *arguments, **options):
        commands.append(self)
        return call(self, *arguments, **options)

    def on_validate(cls, *arguments, **options):
        if "folder" in (options.get("context") or {}):
            models.append(cls)
        return validate.__func__(cls, *arguments, **options)

    def on_configure(self, app, *arguments, **options):
        configure(self, app, *arguments, **options)
        apps.append(app)
        if len(apps) == int(app_count):
            offered = {
                "code": sys.modules[package].__file__,
                "command": describe_command(typer.main.get_command(commands[0])),
                "config": models[0].model_json_schema(schema_generator=WithEveryDefault) if models else None,
                "apps": [describe_app(each) for each in apps],
                "topics": topics(),
            }
            Path(file).write_text(json.dumps(offered, default=str))
            signal.raise_signal(signal.SIGTERM)

    typer.Typer.__call__ = on_call
    pydantic.BaseModel.model_validate = classmethod(on_validate)
    uvicorn.Config.__init__ = on_configure
    sys.argv = [package, *arguments]
    runpy.run_module(package, run_name="__main__")


if __name__ == "__main__":
    main(*sys.argv[1:])
