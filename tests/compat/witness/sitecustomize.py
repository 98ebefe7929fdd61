"""With this folder on its path, a process answers SIGUSR2 with the project's files that it has loaded."""

import json
import os
import signal
import sys
from pathlib import Path

PACKAGES = ("clscore", "clslab", "emt_backend", "steuerbox", "steuerbox_web")


def _tell(*_):
    ours = (module for name, module in sys.modules.copy().items() if name.partition(".")[0] in PACKAGES)
    files = [module.__file__ for module in ours if module.__file__]
    draft = Path(os.environ["WITNESS_FOLDER"], f"{os.getpid()}.draft")
    draft.write_text(json.dumps(files))
    draft.rename(draft.with_suffix(".json"))


signal.signal(signal.SIGUSR2, _tell)
