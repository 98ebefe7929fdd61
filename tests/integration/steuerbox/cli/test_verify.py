import os
import subprocess
import sys

from clscore.records.container import write_container
from tests.rigs.sample_records import chained, payloads


def test_a_finding_is_printed_on_a_terminal_that_lacks_its_letters(tmp_path):
    (path := tmp_path / "records.xml").write_text(
        write_container(chained(payloads(1))).replace("</values>", "grün</values>")
    )
    command = [sys.executable, "-m", "steuerbox", "verify", path]
    done = subprocess.run(
        command, env=os.environ | {"PYTHONIOENCODING": "ascii"}, capture_output=True, check=False
    )
    assert (done.returncode, done.stderr) == (1, b"") and rb"gr\xfcn" in done.stdout
