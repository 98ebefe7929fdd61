"""Runs an app on a real socket, in a thread of its own, for tests that are not async."""

import asyncio
import contextlib
import queue
import threading

from clscore.address import Address
from steuerbox_web.server import serve


@contextlib.contextmanager
def served(app, port=0):
    """Yields the app's URL."""
    started = queue.Queue()

    async def run():
        loop, task = asyncio.get_running_loop(), asyncio.current_task()
        with contextlib.suppress(asyncio.CancelledError):
            await serve(app, Address("127.0.0.1", port), lambda address: started.put((address, loop, task)))

    thread = threading.Thread(target=asyncio.run, args=[run()], daemon=True)
    thread.start()
    address, loop, task = started.get(timeout=30)
    try:
        yield f"http://{address}"
    finally:
        loop.call_soon_threadsafe(task.cancel)
        thread.join()
