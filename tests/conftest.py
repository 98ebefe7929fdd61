import gc

import pytest
from hypothesis import HealthCheck, settings

from clscore.garbage import collect_seldom

LONGEST = (
    "tests/access/test_openapi.py",
    "tests/chain/",
    "tests/cluster/",
    "tests/dispatch/test_chain.py",
    "tests/faults/test_run.py",
    "tests/records/test_demo.py",
    "tests/web/test_customer.py",
    "tests/web/test_every_page.py",
    "tests/wizard/",
)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--postgresql", action="store_true", help="Give every backend PostgreSQL, not SQLite.")


def pytest_generate_tests(metafunc):
    if metafunc.definition.get_closest_marker("both_databases") and not metafunc.config.option.postgresql:
        metafunc.parametrize("database_kind", ["sqlite", "postgresql"], indirect=True, scope="module")


@pytest.fixture(scope="module", autouse=True)
def database_kind(request):
    """A module's fixture that holds a database asks for this, so that it is made anew for each kind."""
    from tests import postgres

    postgres.kind = getattr(request, "param", "postgresql" if request.config.option.postgresql else "sqlite")
    return postgres.kind


def pytest_collection_modifyitems(items):
    """The longest files go first, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: not item.nodeid.startswith(LONGEST))


def pytest_collection_finish():
    # The collector would otherwise walk every imported module again and again.
    gc.freeze()
    collect_seldom()
