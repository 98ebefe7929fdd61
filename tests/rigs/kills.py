"""Kills an update before each rename and inside each logged step, then lets the box start again.

A program of its own, since a test process with threads must not fork.
"""

import asyncio
import functools
import gc
import itertools
import os
import signal
import sys
from pathlib import Path

import steuerbox.updates.wheels  # noqa: F401  (once, not in each child)
from steuerbox.store import json_store as shelf
from steuerbox.store.outbox import Outbox
from tests.rigs.updates import INSTALLED, NEW, SmallBox, bundle


def die_at(moment):
    moments, add = itertools.count(), Outbox.add

    def tick():
        if next(moments) == moment:
            os.kill(os.getpid(), signal.SIGKILL)

    def add_and_tick(outbox, topic, message):
        add(outbox, topic, message)
        if not topic.startswith("records/"):
            tick()

    sys.addaudithook(lambda event, _: event in ("os.rename", "subprocess.Popen", "shutil.rmtree") and tick())
    Outbox.add = add_and_tick


def kill_at_each_step(folder, ending):
    data = bundle()
    for moment in itertools.count():
        box = SmallBox(folder / str(moment))
        box.new_faults = {"link": "no link"} if ending == "rolled-back" else {}
        if (child := os.fork()) == 0:
            die_at(moment)
            asyncio.run(box.live(data))
            os._exit(0)
        if (status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) != -signal.SIGKILL:
            assert status == 0
            return print(moment)
        steps = asyncio.run(box.live(data))
        assert steps == ["downloading", "waiting", "trial", ending], (moment, steps, box.detail)
        assert box.version == (NEW if ending == "installed" else INSTALLED), moment
        assert NEW in box.notes, moment


if __name__ == "__main__":
    # For speed: a kill loses no cache, so nothing needs flushing, and the stored types stay the same.
    os.sync = os.fsync = lambda *_: None
    shelf.TypeAdapter = functools.cache(shelf.TypeAdapter)
    gc.freeze()
    for ending in "installed", "rolled-back":
        kill_at_each_step(Path(sys.argv[1], ending), ending)
