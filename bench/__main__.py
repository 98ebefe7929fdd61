"""`./run bench [name] [arguments]`: runs `main(arguments)` of one benchmark, or of all."""

import importlib
import pkgutil
import sys

import bench
from clscore.errors import Failure


def _run(name: str) -> int:
    try:
        return int(importlib.import_module(f"bench.{name}").main(sys.argv[2:]))
    except Failure as failure:
        print(f"{name}: {failure}", file=sys.stderr)
        return failure.exit_code


names = [module.name for module in pkgutil.iter_modules(bench.__path__) if not module.name.startswith("_")]
chosen = sys.argv[1:2] or names
if not set(chosen) <= set(names):
    print(f"There is no benchmark {chosen[0]!r}. Choose from: {', '.join(names)}", file=sys.stderr)
    sys.exit(2)
sys.exit(max(_run(name) for name in chosen))
