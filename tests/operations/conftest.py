from tests.backend.conftest import pki  # noqa: F401
