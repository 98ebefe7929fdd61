"""The running release calls this in the new one, before the switch. Every release must keep its output.

The hash comes from the new release's own list of sealed files, so those files may move between releases.
"""

import importlib
from pathlib import Path

from clscore import __version__
from steuerbox.metrology.seal import code_sha256

# What a start loads. The whole package would take half as much memory again, beside the running box.
_FOLDERS = ("api", "cli", "pages", "runtime")
_EXTRAS = ("open61850", "pkcs11", "zeroconf")


def load_modules() -> None:
    """Finds a broken import now, and leaves compiled files for a quick first start."""
    package = Path(__file__).parents[1]
    for path in sorted(path for each in _FOLDERS for path in (package / each).rglob("[!_]*.py")):
        try:
            importlib.import_module(".".join(path.relative_to(package.parent).with_suffix("").parts))
        except ModuleNotFoundError as missing:
            if missing.name not in _EXTRAS:
                raise


if __name__ == "__main__":
    load_modules()
    print(__version__, code_sha256())
