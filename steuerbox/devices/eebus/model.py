"""The parts of SPINE's data model that the box reads. Whatever else a device sends is ignored."""

from decimal import Decimal
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictBool, StrictInt, ValidationError
from pydantic.alias_generators import to_camel

from clscore.validation import explain
from steuerbox.devices.eebus.wire import Json, PeerError

MOST_ENTRIES = 1000

T = TypeVar("T")
Many = Annotated[tuple[T, ...], BeforeValidator(lambda it: it or ()), Field(max_length=MOST_ENTRIES)]
Number = Annotated[StrictInt, Field(ge=0, lt=2**64)]
Word = Annotated[str, Field(max_length=256)]
Classifier = Literal["read", "reply", "notify", "write", "call", "result"]


class Data(BaseModel):
    model_config = ConfigDict(frozen=True, alias_generator=to_camel)


DataT = TypeVar("DataT", bound=Data)


def parse(kind: type[DataT], content: object) -> DataT:
    try:
        return kind.model_validate(content)
    except ValidationError as error:
        raise PeerError(f"the device sent malformed data: {explain(error)[0][:200]!r}") from None


class Place(Data):
    """The address of a feature or an entity."""

    device: Word | None = None
    entity: Many[Number] = ()
    feature: Number | None = None

    @property
    def key(self) -> tuple[tuple[int, ...], int | None]:
        """Devices leave their own name out where they like."""
        return self.entity, self.feature

    def on(self, device: str | None) -> Json:
        return {"device": device, "entity": self.entity, "feature": self.feature}


class Header(Data):
    address_source: Place
    address_destination: Place
    msg_counter: Number
    msg_counter_reference: Number | None = None
    cmd_classifier: Classifier
    ack_request: StrictBool = False


class Payload(Data):
    cmd: Annotated[list[dict[Word, Any]], Field(min_length=1, max_length=16)]


class Datagram(Data):
    header: Header
    payload: Payload


class Result(Data):
    error_number: Number
    description: str = ""


class Feature(Data):
    feature_address: Place
    feature_type: Word = ""
    role: Word = ""


class FeatureInformation(Data):
    description: Feature


class Discovery(Data):
    feature_information: Many[FeatureInformation] = ()

    def servers(self, kind: str, entity: tuple[int, ...] = ()) -> list[Place]:
        """Without an entity, those of all entities."""
        return [
            feature.feature_address
            for feature in (each.description for each in self.feature_information)
            if (feature.feature_type, feature.role) == (kind, "server")
            and entity in ((), feature.feature_address.entity)
        ]


class UseCase(Data):
    use_case_name: Word = ""


class Actor(Data):
    address: Place = Place()
    actor: Word = ""
    use_case_support: Many[UseCase] = ()


class UseCases(Data):
    use_case_information: Many[Actor] = ()

    def entities(self, actor: str, name: str) -> list[tuple[int, ...]]:
        return [
            each.address.entity
            for each in self.use_case_information
            if each.actor == actor and any(case.use_case_name == name for case in each.use_case_support)
        ]


class Subscription(Data):
    client_address: Place
    server_address: Place


class Scaled(Data):
    number: Annotated[StrictInt, Field(gt=-(2**63), lt=2**63)] | None = None
    scale: Annotated[StrictInt, Field(ge=-20, le=20)] = 0

    @property
    def amount(self) -> float | None:
        return None if self.number is None else float(Decimal(self.number).scaleb(self.scale))


class LimitDescription(Data):
    limit_id: Number
    limit_type: Word = ""
    limit_category: Word = ""
    limit_direction: Word = ""
    scope_type: Word = ""


class LimitDescriptions(Data):
    load_control_limit_description_data: Many[LimitDescription] = ()


class Limit(Data):
    limit_id: Number
    is_limit_active: StrictBool | None = None
    value: Scaled = Scaled()


class Limits(Data):
    load_control_limit_data: Many[Limit] = ()


class KeyDescription(Data):
    key_id: Number
    key_name: Word = ""


class KeyDescriptions(Data):
    device_configuration_key_value_description_data: Many[KeyDescription] = ()


class Characteristic(Data):
    characteristic_type: Word = ""
    value: Scaled = Scaled()


class Characteristics(Data):
    electrical_connection_characteristic_data: Many[Characteristic] = ()


class MeasurementDescription(Data):
    measurement_id: Number
    scope_type: Word = ""


class MeasurementDescriptions(Data):
    measurement_description_data: Many[MeasurementDescription] = ()


class Measurement(Data):
    measurement_id: Number
    value_type: Word = "value"
    value: Scaled = Scaled()
    value_state: Word = "normal"


class Measurements(Data):
    measurement_data: Many[Measurement] = ()


def scaled(amount_w: int) -> Json:
    """Some devices need `scale` even when it is 0."""
    return {"number": amount_w, "scale": 0}


def duration(seconds: int) -> str:
    parts = ((seconds // 3600, "H"), (seconds // 60 % 60, "M"), (seconds % 60, "S"))
    return "PT" + ("".join(f"{count}{unit}" for count, unit in parts if count) or "0S")
