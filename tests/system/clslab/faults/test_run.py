"""One round of the fault run on the real demo. `./run bench faults --demo` plays the long one."""

import os

import pytest

from clslab.demo.options import SiteName
from clslab.faults.plan import Event, Kind
from clslab.faults.processes import faketime_library
from clslab.faults.run import fault_run
from tests.rigs.demo import until
from tests.support import wait_for

# The box is killed, and starts with no link, a full card and a damaged database.
SEED = 2086


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    if faketime_library() is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs libfaketime")
    with fault_run(tmp_path_factory.mktemp("demo"), 1, SiteName.WALLBOX) as running:
        yield running


def test_a_round_of_faults_breaks_no_limit_and_loses_nothing(run):
    run.run(SEED, faults=1)
    assert run.findings == []
    assert set(+run.faults) >= {Kind.KILL, Kind.CUT, Kind.FULL, Kind.CORRUPT, Kind.CLOCK, Kind.REBOOT}
    assert run.sites[0].observer.samples_without_excuse > 0


def test_a_box_that_really_forgets_is_caught(run):
    [site] = run.sites
    site.begin(Event(0, Kind.CUT, 0))
    site.begin(Event(0, Kind.KILL, 0))
    for path in (run.demo.folder / site.id / "state").glob("box.*"):
        path.unlink()
    wait_for(lambda: site.observer.findings, timeout=60)
    until(site.status)
    site.owed_records()
    findings = [each.split(":")[0] for each in site.observer.findings]
    assert findings == ["limit broken", "command lost", "record lost"]
