from tests.box.conftest import pki, rig

__all__ = ["pki", "rig"]
