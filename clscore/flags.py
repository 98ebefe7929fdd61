"""Checks a command's flags with the model that checks the same settings in a file."""

from pydantic import ValidationError

from clscore.config import SettingsT
from clscore.errors import InputError
from clscore.validation import explain


def checked_flags(model: type[SettingsT], **flags: object) -> SettingsT:
    try:
        return model.model_validate(flags)
    except ValidationError as error:
        findings = (line.partition(":") for line in explain(error))
        lines = (f"--{key.replace('_', '-')}:{text}" if text else key for key, _, text in findings)
        raise InputError("\n".join(lines)) from None
