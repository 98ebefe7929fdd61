from tests.box.conftest import pki, rig  # noqa: F401
