"""The doctor's findings, as data."""

from typing import Any, Literal

from pydantic import BaseModel, computed_field, model_validator

from clscore.causes import Coded, coded

StepName = Literal["certificates", "tcp", "socks", "tls", "profile", "mqtt", "time", "devices"]
State = Literal["ok", "warning", "failed", "skipped"]


class CheckResult(BaseModel, frozen=True):
    name: StepName
    state: State
    detail: str
    device: str | None = None
    """Each device is a step of its own."""
    todo: str | None = None
    """What the installer can do."""
    ask_gwa: str | None = None
    """What to ask the gateway administrator."""
    causes: dict[str, Coded] = {}
    """By the name of a text above, so that its code outlasts the model and the service's socket."""

    @model_validator(mode="before")
    @classmethod
    def _keep_codes(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {"causes": {name: parts for name, text in given.items() if (parts := coded(text))}} | given


class Report(BaseModel, frozen=True):
    v: Literal[1] = 1
    steps: list[CheckResult]
    is_from_service: bool
    uses_next_certificate: bool = False
    trace: list[str] = []

    @computed_field  # type: ignore[prop-decorator]
    @property
    def ok(self) -> bool:
        return self.first_failure is None

    @property
    def first_failure(self) -> CheckResult | None:
        return next((step for step in self.steps if step.state == "failed"), None)
