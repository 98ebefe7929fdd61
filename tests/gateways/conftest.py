from tests.channel.conftest import pki  # noqa: F401
