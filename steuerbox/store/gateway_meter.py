"""The gateway's meter values, and the customer's decisions on sharing them."""

from datetime import datetime, timedelta

from clscore.messages.base import new_id
from clscore.messages.gateway_meter import GATEWAY_METER, Consent, MeterShare, MeterValue
from clscore.times import quarter_start
from steuerbox.store.database import Database
from steuerbox.store.json_store import JsonStore
from steuerbox.store.outbox import Outbox

WORDING = 1
"""The version of the consent's text in templates/trust/meter.html. Raise it when the meaning changes."""

_KEPT = 31 * 96
_SCHEMA = ["CREATE TABLE gateway_values (quarter INTEGER PRIMARY KEY, json TEXT NOT NULL, message_id TEXT)"]


class GatewayMeterStore:
    def __init__(self, database: Database, outbox: Outbox) -> None:
        database.migrate("gateway values", _SCHEMA)
        self._database = database
        self._outbox = outbox
        self._decisions = JsonStore(database, "meter consent", Consent)
        self._visits = JsonStore(database, "gateway visits", datetime)

    def decisions(self, most: int) -> list[Consent]:
        """The newest first."""
        return self._decisions.newest(most)

    def consent(self) -> Consent | None:
        """The one in force."""
        return next((each for each in self.decisions(1) if each.is_given and each.wording == WORDING), None)

    def decide(self, is_given: bool, now: datetime) -> None:
        """A revocation also takes back the values that still wait to be sent."""
        if is_given == (self.consent() is not None):
            return
        position = max([int(now.timestamp()), *(each.position + 1 for each in self.decisions(1))])
        decision = Consent(id=new_id(), position=position, at=now, is_given=is_given, wording=WORDING)
        with self._database.transaction():
            self._decisions.put(decision.id, decision)
            if not is_given:
                rows = self._database.execute(
                    "SELECT message_id FROM gateway_values WHERE message_id NOTNULL"
                )
                self._outbox.confirm(row[0] for row in rows)
            self._outbox.add(GATEWAY_METER, MeterShare(consent=decision))

    def add(self, value: MeterValue) -> None:
        """Keeps the first value of each quarter-hour, and shares it if it was measured under the consent."""
        quarter = int(quarter_start(value.at + timedelta(seconds=30)).timestamp())
        if self._database.execute("SELECT 1 FROM gateway_values WHERE quarter = ?", quarter):
            return
        consent = self.consent()
        share = MeterShare(consent=consent, value=value) if consent and value.at >= consent.at else None
        with self._database.transaction():
            self._database.execute(
                "INSERT INTO gateway_values VALUES (?, ?, ?)",
                quarter,
                value.model_dump_json(),
                share and share.message_id,
            )
            if share is not None:
                self._outbox.add(GATEWAY_METER, share)
            self._forget_oldest()

    def values(self, most: int) -> list[MeterValue]:
        """The newest first."""
        rows = self._database.execute("SELECT json FROM gateway_values ORDER BY quarter DESC LIMIT ?", most)
        return [MeterValue.model_validate_json(row[0]) for row in rows]

    def note_visit(self, now: datetime) -> None:
        self._visits.put("last", now)

    def pause_s(self, interval_s: float, now: datetime) -> float:
        """What is left of the interval since the last visit, which a restart does not shorten."""
        last = self._visits.load().get("last")
        return 0.0 if last is None else min(max(interval_s - (now - last).total_seconds(), 0.0), interval_s)

    def _forget_oldest(self) -> None:
        for quarter, message_id in self._database.execute(
            "SELECT quarter, message_id FROM gateway_values ORDER BY quarter DESC LIMIT -1 OFFSET ?", _KEPT
        ):
            self._database.execute("DELETE FROM gateway_values WHERE quarter = ?", quarter)
            if message_id is not None:  # a revocation could no longer find it
                self._outbox.confirm([message_id])
