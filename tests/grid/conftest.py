import pytest

from tests.grid.rig import GridBox


@pytest.fixture
def make_box(tmp_path_factory):
    boxes = []

    def make(**settings):
        boxes.append(GridBox(tmp_path_factory.mktemp("box"), **settings))
        return boxes[-1]

    yield make
    for box in boxes:
        box.database.close()


@pytest.fixture
def box(make_box):
    return make_box(module_w=10_000)
