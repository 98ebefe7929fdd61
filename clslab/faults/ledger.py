"""Remembers every signed record that a box or the backend has shown, and notices one that goes missing."""

from clscore.records.container import read_entries
from clslab.demo.client import Api


def signed_texts(api: Api, prefix: str) -> set[str]:
    """Charges and logbook entries."""
    xml = api.request("GET", f"{prefix}/records.xml").raise_for_status().content
    texts = (
        {entry.record for entry in read_entries(xml, "records.xml")}
        if b"<value>" in xml or b"<value " in xml
        else set()
    )
    query = ""
    while True:
        page = api.get(f"{prefix}/logbook{query}")
        texts |= {entry["text"] for entry in page["entries"]}
        if page["next"] is None:
            return texts
        query = f"?before={page['next']}"


class Ledger:
    def __init__(self) -> None:
        self.seen: dict[str, set[str]] = {"box": set(), "backend": set()}

    def compare(self, at_box: set[str], at_backend: set[str]) -> list[str]:
        """What either has lost since the last time."""
        findings = []
        for place, texts in (("box", at_box), ("backend", at_backend)):
            if lost := self.seen[place] - texts:
                findings.append(f"record lost: {len(lost)} at the {place}, such as {min(lost)[:200]}")
            self.seen[place] = texts
        return findings

    def write_off_box(self) -> None:
        """Both of its databases were destroyed. The backend must still hold everything."""
        self.seen["box"] = set()
