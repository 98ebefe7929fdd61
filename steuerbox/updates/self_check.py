"""The running release calls this in the new one, before the switch. Every release must keep its output."""

from bench._discovery import modules_of
from clscore import __version__
from steuerbox.metrology.seal import code_sha256

if __name__ == "__main__":
    # Finds a broken import now, and leaves compiled files for a quick first start.
    for package in "steuerbox.cli", "steuerbox.runtime.features", "steuerbox.api":
        list(modules_of(package))
    print(__version__, code_sha256())
