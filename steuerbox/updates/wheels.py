"""Unpacks a bundle's wheels into a release folder, and checks that they fit this box."""

import hashlib
import io
import os
import platform
import shutil
import subprocess
import sys
import zipfile
from collections.abc import Iterable, Mapping
from importlib.metadata import Distribution, distributions
from pathlib import Path

from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.tags import Tag, sys_tags
from packaging.utils import parse_wheel_filename

from clscore.archives import ZIP_DAMAGE, require_usual_packing
from clscore.errors import Failure
from clscore.releases import BadRelease, Manifest
from steuerbox.updates.slots import UpdateFolder

_PRODUCT = "steuerbox"
_SPARE_BYTES = 100 * 2**20
_SELF_CHECK_S = 300


def _parse(filename: str) -> tuple[str, str, frozenset[Tag]]:
    try:
        name, version, _, tags = parse_wheel_filename(filename)
    except ValueError:
        raise BadRelease(
            f"{filename}: not a wheel's name, such as steuerbox-1.4.0-py3-none-any.whl"
        ) from None
    return name, str(version), tags


def release_version(wheels: Mapping[str, bytes]) -> str:
    for filename, content in wheels.items():
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as wheel:
                require_usual_packing(wheel)
                is_whole = wheel.testzip() is None
        except ZIP_DAMAGE:
            is_whole = False
        if not is_whole:
            raise BadRelease(f"{filename}: not a wheel, or damaged")
    versions = [version for name, version, _ in map(_parse, wheels) if name == _PRODUCT]
    if len(versions) != 1:
        raise BadRelease(f"a bundle needs exactly one wheel of {_PRODUCT}, not {len(versions)}")
    return versions[0]


def install(folder: UpdateFolder, manifest: Manifest, running: str) -> str:
    """Returns the hash of the release's legally relevant code. Slow: call it in a thread."""
    with folder.download.open("rb") as file:
        manifest.check(folder.download.stat().st_size, hashlib.file_digest(file, "sha256").hexdigest())
    # No start looks at this folder before the slots name it.
    release = folder.releases / manifest.version
    shutil.rmtree(release, ignore_errors=True)
    release.mkdir(parents=True)
    try:
        _unpack(folder.download, release)
    except ZIP_DAMAGE as error:
        raise BadRelease(f"the bundle holds a damaged wheel: {error}") from None
    for earlier in folder.import_path(running):
        if not (release / earlier.name).exists():
            shutil.copytree(earlier, release / earlier.name, copy_function=os.link)
    path = [str(each) for each in folder.import_path(manifest.version)]
    installed = [each for each in sys.path if not Path(each).is_relative_to(folder.releases)]
    _check_requirements(distributions(path=path), path + installed)
    code_sha256 = _self_check(path, manifest.version)
    os.sync()
    return code_sha256


def _unpack(download: Path, release: Path) -> None:
    rank = {tag: position for position, tag in enumerate(sys_tags())}
    with zipfile.ZipFile(download) as bundle:
        require_usual_packing(bundle)
        choices: dict[str, list[tuple[int, str]]] = {}
        for filename in bundle.namelist():
            name, _, tags = _parse(filename)
            choices.setdefault(name, []).extend((rank[tag], filename) for tag in tags if tag in rank)
        for name, fitting in choices.items():
            if not fitting:
                here = f"Python {platform.python_version()} on {platform.machine()}"
                raise BadRelease(f"the bundle has no wheel of {name} for {here}")
            with bundle.open(min(fitting)[1]) as packed, zipfile.ZipFile(packed) as wheel:
                require_usual_packing(wheel)
                needed = sum(entry.file_size for entry in wheel.infolist()) + _SPARE_BYTES
                if shutil.disk_usage(release).free < needed:
                    raise Failure(f"{release}: less than {needed // 2**20} MiB are free")
                wheel.extractall(release / name)


def _check_requirements(new: Iterable[Distribution], path: list[str]) -> None:
    for package in new:
        for pythons in package.metadata.get_all("Requires-Python", []):
            if platform.python_version() not in SpecifierSet(pythons):
                raise BadRelease(f"{package.name} needs Python {pythons}, not {platform.python_version()}")
        for needed in map(Requirement, package.requires or []):
            if needed.marker and not needed.marker.evaluate({"extra": ""}):
                continue
            version = next((each.version for each in distributions(name=needed.name, path=path)), None)
            if version is None or not needed.specifier.contains(version, prereleases=True):
                raise BadRelease(
                    f"{package.name} needs {needed.name}{needed.specifier}, and the box has "
                    f"{version or 'none'}; add its wheel to the bundle"
                )


def _self_check(path: list[str], version: str) -> str:
    command = [sys.executable, "-sP", "-m", "steuerbox.updates.self_check"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(path)}
    try:
        done = subprocess.run(
            command, env=environment, capture_output=True, text=True, errors="replace", timeout=_SELF_CHECK_S
        )
    except subprocess.TimeoutExpired:
        raise Failure(f"the new release did not load within {_SELF_CHECK_S} s") from None
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2] or f"exit code {done.returncode}"
        raise Failure(f"the new release does not load: {cause}")
    said, _, code_sha256 = done.stdout.strip().partition(" ")
    if said != version:
        raise BadRelease(f"the bundle is signed as {version}, but its code says {said}")
    return code_sha256
