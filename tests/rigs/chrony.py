"""A real chronyd on loopback that never touches the machine's clock."""

import contextlib
import getpass
import subprocess

from clscore.address import Address
from tests.support import free_port, program


@contextlib.contextmanager
def chronyd(folder, *, synchronised=True):
    address = Address("127.0.0.1", free_port())
    lines = [
        f"port {address.port}",
        "bindaddress 127.0.0.1",
        "allow 127.0.0.1",
        "cmdport 0",
        "bindcmdaddress /",
    ]
    lines += [f"pidfile {folder}/chronyd.pid"] + ["local stratum 8"] * synchronised
    (folder / "chrony.conf").write_text("\n".join(lines) + "\n")
    flags = ["-4", "-x", "-d", "-U", "-u", getpass.getuser(), "-t", "300", "-f", folder / "chrony.conf"]
    with subprocess.Popen([program("chronyd"), *flags], stderr=subprocess.DEVNULL) as process:
        try:
            yield address
        finally:
            process.terminate()
