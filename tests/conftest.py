import gc
import logging

import pytest
from hypothesis import HealthCheck, settings

from clscore.garbage import collect_seldom

pytest.register_assert_rewrite("tests.rigs.charger_contract")
pytest_plugins = ["tests.kinds", "tests.rigs.fast_time", "tests.rigs.services"]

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
    from tests.rigs import postgres

    postgres.kind = getattr(request, "param", "postgresql" if request.config.option.postgresql else "sqlite")
    return postgres.kind


@pytest.fixture(scope="session")
def pki(tmp_path_factory):
    from clslab.pki import LabPki

    return LabPki(tmp_path_factory.mktemp("pki"))


@pytest.fixture(autouse=True)
def log_levels():
    """A command that runs in this process sets them, which would change what later tests find in caplog."""
    ours = ("clscore", "clslab", "emt_backend", "steuerbox", "steuerbox_web")
    before = {logger: logger.level for logger in map(logging.getLogger, ours)}
    yield
    for logger, level in before.items():
        if logger.level != level:
            logger.setLevel(level)


def pytest_collection_finish():
    # The collector would otherwise walk every imported module again and again.
    gc.freeze()
    collect_seldom()
