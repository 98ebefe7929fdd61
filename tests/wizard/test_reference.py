import re

from clscore.config import parse_config
from steuerbox.config.box import BoxConfig
from tests.wizard.reference import BEGINNING, PAGE, reference


def test_the_reference_is_that_of_the_models():
    written = PAGE.read_text("utf-8")
    assert written[written.index(BEGINNING) :] == reference(), "run: python -m tests.wizard.reference"


def test_it_names_and_explains_every_key():
    text, schema = reference(), BoxConfig.model_json_schema()
    keys = {key for part in (schema, *schema["$defs"].values()) for key in part.get("properties", ())}
    assert [key for key in keys if not re.search(rf"[`.\[]{key}[`.\] ]", text)] == []
    assert re.findall(r"^\| (`\w+`).*\|  \|$", text, re.MULTILINE) == []


def test_its_examples_load():
    examples = re.findall(r"```toml\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
    behind_a_gateway, alone = (parse_config(text, PAGE, BoxConfig) for text in examples)
    assert behind_a_gateway.channel and not alone.channel
