from tests.chain.demo import demo  # noqa: F401
