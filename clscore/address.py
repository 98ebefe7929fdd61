"""HOST:PORT, as users write it in flags and configuration."""

import re
from dataclasses import dataclass
from typing import Any, Self

from pydantic_core import CoreSchema, core_schema

_FORM = re.compile(
    r"(?:\[(?P<v6>[0-9A-Fa-f:.]+(?:%[\w.-]+)?)\]|(?P<host>[\w.-]{1,253}))(?::(?P<port>\d{1,5}))?", re.ASCII
)


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @classmethod
    def parse(cls, text: object, default_port: int | None = None) -> Self:
        """Port 0 asks a listener to pick a free port."""
        if isinstance(text, cls):
            return text
        match = _FORM.fullmatch(text.strip()) if isinstance(text, str) else None
        port = match and (int(match["port"]) if match["port"] else default_port)
        if match is None or port is None or port > 65535:
            raise ValueError("must be HOST:PORT, such as 192.0.2.1:1080 or [2001:db8::1]:1080")
        host = match["v6"] or match["host"]
        if match["host"] and not all(0 < len(label) < 64 for label in host.removesuffix(".").split(".")):
            raise ValueError("must have a host name with 1 to 63 characters between its dots")
        return cls(host, port)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(
            lambda text: cls.parse(text),
            json_schema_input_schema=core_schema.str_schema(),
            serialization=core_schema.to_string_ser_schema(when_used="always"),
        )
