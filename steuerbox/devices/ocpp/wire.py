"""What stations send, checked only as far as the box uses it: real ones bend the schemas."""

import contextlib
from datetime import UTC, datetime
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, Json


def _seconds(text: object) -> float | None:
    with contextlib.suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(str(text))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return None


Stamp = Annotated[float | None, BeforeValidator(_seconds)]
"""Unix time by the station's clock; None if it is unreadable."""
Tag = Annotated[str, Field(max_length=64)]


class Wire(BaseModel):
    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True)


class SampledValue(Wire):
    value: str
    format: str | None = None
    measurand: str | None = None
    phase: str | None = None
    location: str | None = None
    unit: str | None = None

    @property
    def is_signed(self) -> bool:
        return self.format == "SignedData" or self.value.startswith("OCMF|")


class MeterValue(Wire):
    timestamp: Stamp = None
    sampled_value: list[SampledValue] = []


class MeterValues(Wire):
    connector_id: int
    transaction_id: int | None = None
    meter_value: list[MeterValue] = []


class Status(Wire):
    connector_id: int
    status: str
    error_code: str = "NoError"
    vendor_error_code: str | None = None


class Authorize(Wire):
    id_tag: Tag


class Start(Wire):
    connector_id: int
    id_tag: Tag
    meter_start: str = ""
    timestamp: Stamp = None


class Stop(Wire):
    transaction_id: int
    meter_stop: str = ""
    transaction_data: list[MeterValue] | None = None


class DataTransfer(Wire):
    message_id: str | None = None


class _Meter(Wire):
    connector_id: int = Field(alias="connectorId")
    public_key: str = Field(alias="publicKey", max_length=1000)


class _Meters(Wire):
    meters: list[_Meter]


class MeterKeys(Wire):
    """The data transfer `setMeterConfiguration`, with which calibrated stations announce their keys."""

    data: Json[_Meters]


class Setting(Wire):
    key: str
    value: str | None = None


class Configuration(Wire):
    configuration_key: list[Setting] | None = None
