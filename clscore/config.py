"""TOML configuration, checked by pydantic."""

import tomllib
from pathlib import Path
from typing import Annotated, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, ValidationInfo

from clscore.errors import InputError
from clscore.files import read_text
from clscore.validation import explain

MAX_CONFIG_BYTES = 2**20


class Settings(BaseModel):
    """A section of a configuration file. The docstring below each field is its documentation."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    if "\0" in str(path):
        raise ValueError("must not hold a null character")
    try:
        return folder / path.expanduser()
    except RuntimeError:
        raise ValueError("begins with a home folder that this machine does not have") from None


ConfigPath = Annotated[Path, AfterValidator(_beside_config)]
"""A path; a relative one starts at the configuration file's folder."""

SettingsT = TypeVar("SettingsT", bound=Settings)


def load_config(path: Path, model: type[SettingsT]) -> SettingsT:
    return parse_config(read_text(path, MAX_CONFIG_BYTES), path, model)


def parse_config(text: str, path: Path, model: type[SettingsT]) -> SettingsT:
    """`path` is only named in errors, and is where relative paths start."""
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f'{path}: not valid TOML: {error}; a setting looks like key = "text"') from None
    except ValueError:
        raise InputError(f"{path}: not valid TOML: a number has thousands of digits") from None
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: brackets are nested too deeply") from None
    try:
        return model.model_validate(data, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise InputError("\n".join(f"{path}: {line}" for line in explain(error, model, data))) from None


def checked_flags(model: type[SettingsT], **flags: object) -> SettingsT:
    try:
        return model.model_validate(flags)
    except ValidationError as error:
        findings = (line.partition(":") for line in explain(error))
        lines = (f"--{key.replace('_', '-')}:{text}" if text else key for key, _, text in findings)
        raise InputError("\n".join(lines)) from None
