"""Release 0.1.0 as the installer leaves it, and today's code as the wheel of a later release."""

import sysconfig
import tomllib
import venv
from pathlib import Path

from tests.compat.release import ROOT
from tests.rigs.updates import wheel


def install(code, folder, prelude=""):
    """A Python that finds `code` without PYTHONPATH, which is the launcher's. `prelude` runs first."""
    venv.create(folder, symlinks=True)
    packages = next(folder.glob("lib/*/site-packages"))
    (packages / "prelude.py").write_text(prelude)
    places = [*code.environment["PYTHONPATH"].split(":"), sysconfig.get_path("purelib"), "import prelude"]
    (packages / "steuerbox.pth").write_text("\n".join(places))
    return folder / "bin/python"


def todays_wheel(version, renamed):
    """The box's packages, with each key of `renamed` replaced in the names and texts of its modules."""
    files = {}
    for folder, package in {"clscore": "clscore", "steuerbox": "steuerbox", "web": "steuerbox_web"}.items():
        for path in (ROOT / folder).rglob("*"):
            if path.is_file() and "__pycache__" not in path.parts:
                name, content = str(Path(package, path.relative_to(ROOT / folder))), path.read_bytes()
                for old, new in renamed.items() if path.suffix == ".py" else ():
                    name, content = name.replace(old, new), content.replace(old.encode(), new.encode())
                files[name] = content
    files["clscore/__init__.py"] += f"__version__ = {version!r}\n".encode()
    return wheel("steuerbox", version, files, _requirements())


def _requirements():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    return "".join(f"Requires-Dist: {each}\n" for each in project["dependencies"])
