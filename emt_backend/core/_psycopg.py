"""PostgreSQL refuses the null character, which devices put into their texts and SQLite takes."""

from psycopg.abc import Buffer
from psycopg.types.string import StrDumperUnknown


class TextWithoutNull(StrDumperUnknown):
    def dump(self, obj: str) -> Buffer | None:
        return super().dump(obj.replace("\0", "\N{REPLACEMENT CHARACTER}"))
