"""The manual's keys, defaults and examples agree with the models."""

import json
import re
import tomllib
from typing import get_args, get_origin

import pytest

from clscore.config import Settings
from emt_backend.core.config import BackendConfig
from tests.support import ROOT


def section_in(annotation, key):
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        return annotation, key
    suffix = {dict: ".NAME", tuple: "[]"}.get(get_origin(annotation), "")
    return next(filter(None, (section_in(each, key + suffix) for each in get_args(annotation))), None)


def rows_of(model, prefix=""):
    for name, field in model.model_fields.items():
        if section := section_in(field.annotation, prefix + name):
            yield from rows_of(section[0], f"{section[1]}.")
            continue
        value = field.get_default(call_default_factory=True)
        if field.is_required():
            default = "needed"
        elif value in (None, (), {}):
            default = ""
        elif isinstance(value, bool):
            default = f"`{json.dumps(value)}`"
        else:
            default = f"`{value:g}`" if isinstance(value, float) else f"`{value}`"
        meaning = " ".join((field.description or "").split()).removesuffix(".")
        yield f"`{prefix}{name}`", default, meaning


def test_reference_has_every_key_with_its_default():
    text = (ROOT / "docs/backend.md").read_text().partition("## Configuration reference")[2]
    written = {(key, default.strip()) for key, default in re.findall(r"(?m)^\| (`.+?`) \|(.*?)\|", text)}
    rows = {row[:2]: f"| {' | '.join(row)} |" for row in rows_of(BackendConfig)}
    missing = [line for row, line in rows.items() if row not in written]
    assert not missing, "docs/backend.md needs:\n" + "\n".join(missing)
    assert written - rows.keys() == set()


@pytest.mark.parametrize("page", ["backend", "monitoring"])
def test_examples_are_valid(page):
    least = {"version": 1, "headend": {"cert": "-", "key": "-", "roots": ["-"]}}
    examples = re.findall(r"(?s)```toml\n(.*?)```", (ROOT / f"docs/{page}.md").read_text())
    assert [BackendConfig.model_validate(least | tomllib.loads(each)).database_url() for each in examples]
