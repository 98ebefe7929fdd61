"""Starts the demo, says where its pages are, and keeps it going."""

import asyncio
import contextlib
import fcntl
import json
import sys
from collections.abc import Iterator
from pathlib import Path

from clscore.errors import Failure, InputError
from clscore.files import write_atomically
from clscore.market.calendar import day_of
from clscore.times import utc_now
from clslab.demo.layout import Layout, Page
from clslab.demo.options import DemoOptions
from clslab.demo.ports import Ports
from clslab.demo.prices import PriceFeed
from clslab.demo.processes import Service, Supervisor, supervising
from clslab.demo.startup import start_up

_WATCH_S = 0.2


async def run_demo(options: DemoOptions) -> None:
    feed = PriceFeed(options.prices, day_of(utc_now()))
    manifest_path = options.state_dir / "demo.json"
    with _claimed(options.state_dir), contextlib.ExitStack() as held:
        manifest_path.unlink(missing_ok=True)
        layout = Layout(options, Ports(held, any_port=options.any_port), retail_prices=feed.retail)
        feed.publish(layout.price_file, utc_now())
        print(f"Starting the demo in {options.state_dir} ...", file=sys.stderr)
        async with supervising() as supervisor:
            try:
                await start_up(layout, supervisor)
                print(_welcome(layout, feed), flush=True)
                await _keep_going(layout, supervisor, feed, manifest_path)
            finally:
                manifest_path.unlink(missing_ok=True)


async def _keep_going(layout: Layout, supervisor: Supervisor, feed: PriceFeed, manifest_path: Path) -> None:
    written = None
    while True:
        supervisor.restart_ended()
        if (manifest := _manifest(layout)) != written:
            write_atomically(manifest_path, manifest)
            written = manifest
        feed.publish(layout.price_file, utc_now())
        await asyncio.sleep(_WATCH_S)


@contextlib.contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = (folder / "demo.lock").open("w")
    except OSError as error:
        raise InputError(f"{folder}: cannot be the state folder: {error.strerror}") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Failure(
                f"a demo is already running in {folder}; end it or choose another --state-dir"
            ) from None
        yield


def _manifest(layout: Layout) -> str:
    def entry(page: Page, service: Service) -> dict[str, str | int]:
        return {"url": page.url, "token": page.token, "pid": service.process.pid}

    manifest = {
        "v": 1,
        "backend": entry(layout.operator_page, layout.backend),
        "lab": entry(layout.lab_page, layout.hardware),
        "gateway": entry(layout.gwa, layout.gateway),
        "boxes": [{"id": box.id, **entry(box.page, box.service)} for box in layout.boxes],
    }
    return json.dumps(manifest, indent=2) + "\n"


def _welcome(layout: Layout, feed: PriceFeed) -> str:
    several = len(layout.boxes) > 1
    pages = {f"Customer {box.id}" if several else "Customer": box.page for box in layout.boxes}
    pages |= {"Operator": layout.operator_page, "Lab": layout.lab_page}
    width = max(map(len, pages))
    return "\n".join(
        [
            "\nThe demo is running. These links log you in:\n",
            *(f"  {title:{width}}  {page.login_link}" for title, page in pages.items()),
            "\n  1. On the lab page, plug in a car.",
            "  2. On the customer page, start a charge and see its plan.",
            "  3. On the operator page, switch the traffic light. The wallbox follows.\n",
            f"Prices: {feed.description}.",
            "Ctrl-C ends the demo.",
        ]
    )
