"""`./run bench [name] [arguments]`: runs `main(arguments)` of one benchmark, or of all."""

import importlib
import pkgutil
import sys

import bench

names = [module.name for module in pkgutil.iter_modules(bench.__path__) if not module.name.startswith("_")]
chosen = sys.argv[1:2] or names
if not set(chosen) <= set(names):
    print(f"There is no benchmark {chosen[0]!r}. Choose from: {', '.join(names)}", file=sys.stderr)
    sys.exit(2)
sys.exit(max(importlib.import_module(f"bench.{name}").main(sys.argv[2:]) for name in chosen))
