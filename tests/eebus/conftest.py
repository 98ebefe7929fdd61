from tests.devices.conftest import fast_time, start

__all__ = ["fast_time", "start"]
