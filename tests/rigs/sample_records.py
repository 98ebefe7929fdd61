"""Records written without the product's own writer."""

import hashlib
import json

from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from clscore.records.container import Entry

KEY = ec.derive_private_key(2026, ec.SECP256R1())
OTHER_KEY = ec.derive_private_key(2027, ec.SECP256R1())


def public_hex(key=KEY):
    return key.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo).hex()


def payloads(count=5):
    """One charge a day of 5 kWh, by two drivers in turn."""
    return [
        {
            "FV": "1.0",
            "GS": "box",
            "MS": "meter",
            "PG": f"T{day}",
            "ID": "AB"[day % 2],
            "RD": [
                {
                    "TM": f"2026-01-{day:02}T08:{15 * step:02}:00,000+0100 S",
                    "TX": reason,
                    "RV": 100 + 5 * day + 2.5 * step,
                    "RI": "01-00:01.08.00*FF",
                    "RU": "kWh",
                    "EF": "",
                    "ST": "G",
                }
                for step, reason in enumerate("BCE")
            ],
        }
        for day in range(1, count + 1)
    ]


def sign(payload, key=KEY):
    signature = key.sign(payload.encode(), ec.ECDSA(SHA256())).hex()
    return Entry(f'OCMF|{payload}|{{"SD":"{signature}"}}', public_hex(key))


def chained(all_fields):
    entries, previous, drivers_previous = [], "", {}
    for fields in all_fields:
        payload = json.dumps({"XP": previous, "XD": drivers_previous.get(fields["ID"], "")} | fields)
        previous = drivers_previous[fields["ID"]] = hashlib.sha256(payload.encode()).hexdigest()
        entries.append(sign(payload))
    return entries
