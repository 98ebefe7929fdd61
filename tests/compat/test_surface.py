"""What a release has offered is still there. It may only grow."""

import json
from typing import Annotated, Literal

import pytest
from pydantic import Field, create_model

from tests.compat.fields import breaks, fields_of
from tests.compat.release import TODAY
from tests.compat.surface import KEPT, surface_of


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return surface_of(TODAY, tmp_path_factory.mktemp("surface"))


@pytest.mark.parametrize("kept", sorted(KEPT.glob("*/*.json")), ids=lambda it: f"{it.parent.name}-{it.stem}")
def test_nothing_released_is_gone_or_changed(today, kept):
    now, lines = today[kept.stem], []
    for subject, fields in json.loads(kept.read_text()).items():
        causes = breaks(fields, now[subject]) if subject in now else ["is gone"]
        lines += [f"{subject}: {cause}" for cause in causes]
    assert not lines, "\n".join([f"This would break users of {kept.parent.name}:", *lines])


def fields(is_output=False, name="Model", **declared):
    schema = create_model(name, **declared).model_json_schema()
    return fields_of(schema, schema, "it", is_output=is_output)


def chargers(**of_keba):
    keba = create_model("Keba", driver=Literal["keba"], **of_keba)
    ocpp = create_model("Ocpp", driver=Literal["ocpp"], host=str)
    return dict[str, Annotated[keba | ocpp, Field(discriminator="driver")]]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ({"a": int}, {}, "it.a is gone"),
        ({"a": int}, {"a": str}, "it.a was integer, and is string"),
        ({"a": list[float]}, {"a": list[int]}, "it.a[] was number, and is integer"),
        ({"a": Literal[1, 2]}, {"a": Literal[1]}, "it.a was =1 | =2, and is =1"),
        ({"a": (int, 1)}, {"a": (int, 2)}, "it.a had the default 1, and has 2"),
        ({"a": (int, 1)}, {"a": int}, "it.a has become required"),
        ({"a": int}, {"a": int, "b": int}, "it.b is new and required"),
        ({"a": (int, Field(le=9))}, {"a": (int, Field(le=8))}, "it.a has a tighter maximum"),
        ({"a": chargers(host=str)}, {"a": chargers()}, "it.a.*<driver=keba>.host is gone"),
        ({"a": chargers()}, {"a": chargers(host=str)}, "it.a.*<driver=keba>.host is new and required"),
    ],
)
def test_a_break_in_an_input_is_named(old, new, said):
    assert breaks(fields(**old), fields(**new)) == [said]


def test_an_input_may_grow():
    old = fields(a=int, b=Literal["x"], c=(int, Field(le=9)))
    section = (create_model("Section", key=int) | None, None)
    new = fields(name="Renamed", a=(float | None, None), b=str, c=(int, Field(le=10)), d=(int, 1), e=section)
    assert breaks(old, new) == []


def test_an_output_may_gain_fields_and_choices_but_no_type():
    old = fields(True, a=int, b=Literal["x"])
    assert breaks(old, fields(True, a=int, b=Literal["x", "y"], c=int)) == []
    assert breaks(old, fields(True, a=int | None, b=Literal["x"])) == [
        "it.a was integer, and is integer | null"
    ]
