"""The verifier on 10,000 records, beside the bare signature checks. The aim is at most twice their time.

The exit code judges the first row: by default, records with a begin and an end reading. Checking takes
time for every reading and a signature does not, so longer records miss the aim; their rows say so.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from clscore.errors import Failure
from clscore.files import read_bytes
from clscore.records.container import MAX_FILE_BYTES, Entry, read_entries, write_container
from clscore.records.keys import parse_key
from clscore.records.ocmf import DRIVERS_PREVIOUS, PREVIOUS, payload_digest
from clscore.records.verification import verify
from clscore.times import QUARTER_HOUR
from steuerbox.metrology.payload import ocmf_payload, ocmf_record
from steuerbox.metrology.sessions import Identity, Session, Taken

_AIM = 2.0
_ECDSA = ec.ECDSA(SHA256())


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="bench verify", description=__doc__)
    parser.add_argument("--records", type=int, default=10_000)
    parser.add_argument("--readings", type=int, nargs="+", default=[2, 4, 10, 34], help="in each record")
    options = parser.parse_args(arguments)
    print("readings  bare s  verifier s  ratio  aim")
    ratios = []
    for readings in options.readings:
        bare_s, ours_s = _measure(options.records, readings)
        ratios.append(ours_s / bare_s)
        verdict = "met" if ratios[-1] <= _AIM else "missed"
        print(f"{readings:8}  {bare_s:6.2f}  {ours_s:10.2f}  {ratios[-1]:5.2f}  {verdict}")
    return int(ratios[0] > _AIM)


def _measure(count: int, readings: int) -> tuple[float, float]:
    private = ec.generate_private_key(ec.SECP256R1())
    public = private.public_key()
    key = public.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo).hex()
    signed = [(payload, private.sign(payload, _ECDSA)) for payload in _payloads(count, readings)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "records.xml")
        path.write_text(write_container(Entry(ocmf_record(data.decode(), der), key) for data, der in signed))

        def bare() -> None:
            for payload, signature in signed:
                public.verify(signature, payload, _ECDSA)

        def ours() -> None:
            if not verify(
                read_entries(read_bytes(path, MAX_FILE_BYTES), str(path)), [parse_key(key)]
            ).audit.ok:
                raise Failure("the verifier refuses sound records")

        rounds = [(_cpu_s(bare), _cpu_s(ours)) for _ in range(3)]
    return min(each[0] for each in rounds), min(each[1] for each in rounds)


def _cpu_s(job: Callable[[], None]) -> float:
    """Of all threads, so that neither a busy machine nor a second core shifts the ratio."""
    began_s = time.process_time()
    job()
    return time.process_time() - began_s


def _payloads(count: int, readings: int) -> list[bytes]:
    payloads, previous = [], ""
    at, wh = datetime(2020, 1, 1, tzinfo=UTC), Decimal("1000.0")
    for page in range(1, count + 1):
        taken = []
        for reason in "B" + "C" * (readings - 2) + "E":
            at, wh = at + QUARTER_HOUR + timedelta(milliseconds=1), wh + Decimal("2760.3")
            taken.append(Taken(at, "S", wh, reason))
        session = Session(Identity("anna", "LOCAL", "TRUSTED"), "meter", "tariff", at, readings=tuple(taken))
        fields = {
            "GS": "box",
            "CT": "CBIDC",
            "CI": "box garage",
            PREVIOUS: previous,
            DRIVERS_PREVIOUS: previous,
        }
        payloads.append(ocmf_payload(session, page, fields).encode())
        previous = payload_digest(payloads[-1])
    return payloads
