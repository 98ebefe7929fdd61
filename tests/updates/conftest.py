import os

import pytest

from tests.box.conftest import pki, rig  # noqa: F401


@pytest.fixture(autouse=True)
def no_flush_of_the_whole_disk(monkeypatch):
    monkeypatch.setattr(os, "sync", lambda: None)
