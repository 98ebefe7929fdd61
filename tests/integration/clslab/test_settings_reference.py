"""The manual's keys, defaults and examples agree with the models."""

import re
import tomllib

import pytest

from clscore.config import parse_config
from clslab.settings_reference import PAGES, current_text
from emt_backend.core.config import BackendConfig
from steuerbox.config.box import BoxConfig
from tests.support import ROOT

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def examples(page):
    return re.findall(r"(?s)```toml\n(.*?)```", page.read_text("utf-8"))


@each_page
def test_the_reference_is_current(page):
    assert page.read_text("utf-8") == current_text(page), "run: ./run reference"


@each_page
def test_it_names_and_explains_every_key(page):
    text, schema = current_text(page), PAGES[page].model_json_schema()
    keys = {key for part in (schema, *schema["$defs"].values()) for key in part.get("properties", ())}
    assert [key for key in keys if not re.search(rf"[`.\[]{key}[`.\] ]", text)] == []
    assert re.findall(r"(?m)^\| (`\w+`).*\|  \|$", text) == []


def test_the_boxs_examples_load():
    page = ROOT / "docs/configuration.md"
    behind_a_gateway, alone = (parse_config(text, page, BoxConfig) for text in examples(page))
    assert behind_a_gateway.channel and not alone.channel


@pytest.mark.parametrize("name", ["backend", "monitoring"])
def test_the_backends_examples_load(name):
    least = {"version": 1, "headend": {"cert": "-", "key": "-", "roots": ["-"]}}
    tables = [least | tomllib.loads(each) for each in examples(ROOT / f"docs/{name}.md")]
    assert [BackendConfig.model_validate(each).database_url() for each in tables]
