"""The build: setuptools makes a pure wheel, and this adds the compiled kernels to it.

`fbenumba.precompile()` runs in a child process, on the wheel's own files, for a baseline processor.
If anything goes wrong the pure wheel stands, and kernels compile on first use. Source archives and
editable installs are setuptools' alone.
"""

from __future__ import annotations

import base64
import csv
import hashlib
import io
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from importlib import metadata
from pathlib import Path
from typing import Any

from setuptools import build_meta
from setuptools.build_meta import (  # noqa: F401
    build_editable,
    build_sdist,
    get_requires_for_build_editable,
    get_requires_for_build_sdist,
    prepare_metadata_for_build_editable,
    prepare_metadata_for_build_wheel,
)

# isort: split
# setuptools brings a copy of this, for a build without isolation.
from packaging import requirements, tags

# All that the psABI's level adds to x86-64, in LLVM's words: a machine must have each of them.
X86_64_V3 = "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse3 sse4.1 sse4.2 ssse3 xsave"
# Compiling takes a few minutes. A child that takes this long is stuck.
PATIENCE_SECONDS = 1800

_PRECOMPILE = """
import os, sys
sys.path[:] = sys.argv[1:]
from numba.core.codegen import get_host_cpu_features
needed = os.environ.get("NUMBA_CPU_FEATURES", "")
if missing := set(needed.split(",")) - {"", *get_host_cpu_features().split(",")}:
    sys.exit(f"this processor lacks {sorted(missing)}")
import fbenumba
fbenumba.precompile()
"""


def _wanted() -> bool:
    return os.environ.get("FBENUMBA_PRECOMPILE") != "0"


def _baseline() -> tuple[str, str]:
    """Return the name and the features of the processor to compile for."""
    if platform.machine().lower() in ("x86_64", "amd64"):
        return "x86-64-v3", ",".join(f"+{feature}" for feature in X86_64_V3.split())
    return "generic", ""


def _users_path() -> list[str]:
    """Return the module path that this interpreter has outside pip's isolation."""
    script = "import json, sys; print(json.dumps(sys.path))"
    try:
        output = subprocess.check_output([sys.executable, "-E", "-P", "-c", script])
        return json.loads(output.splitlines()[-1])
    except (OSError, ValueError, subprocess.SubprocessError):
        return []


def _is_met(requirement: requirements.Requirement, path: list[str]) -> bool:
    found = next(iter(metadata.distributions(name=requirement.name, path=path)), None)
    return found is not None and requirement.specifier.contains(found.version, prereleases=True)


def _environment() -> tuple[list[str], list[str]]:
    """Return the module path to compile with, and the requirements that the build must fetch.

    Kernels load only under the Numba that compiled them. pip will keep one that the user has, so
    that one compiles. Otherwise the build and the install both fetch the newest. Either way the
    build asks for nothing that the install does not need too.
    """
    project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
    needed, path = list(map(requirements.Requirement, project["dependencies"])), _users_path()
    missing = [requirement for requirement in needed if not _is_met(requirement, path)]
    if any(requirement.name == "numba" for requirement in missing):
        return sys.path, project["dependencies"]
    return path + sys.path, list(map(str, missing))


def _precompile(folder: Path, path: list[str], **settings: str) -> None:
    variables = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    status = subprocess.call(
        [sys.executable, "-I", "-B", "-c", _PRECOMPILE, str(folder), *map(os.path.abspath, path)],
        cwd=folder,
        env=variables | settings,
        stdin=subprocess.DEVNULL,
        timeout=PATIENCE_SECONDS,
    )
    if status:
        raise RuntimeError(f"precompile() ended with status {status}")


def _compile_kernels(folder: Path) -> None:
    """Add the kernels to an unpacked wheel."""
    (name, features), (path, _) = _baseline(), _environment()
    kernels = folder / "fbenumba" / "_compiled"
    processor = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features}
    _precompile(folder, path, NUMBA_CACHE_DIR=str(kernels), **processor)
    if not any(kernels.glob("*/*")):
        raise RuntimeError("no kernel was cached")
    (kernels / "processor.txt").write_text(f"{name} {features}\n", "ascii")
    # Code that does not load and run in a fresh process had better fail here than for the user.
    with tempfile.TemporaryDirectory() as scratch:
        _precompile(folder, path, NUMBA_CACHE_DIR=scratch)


def _pack(folder: Path, tag: str) -> bytes:
    """Return an unpacked wheel as an archive, with a new tag and a new record of its files."""
    (about,) = folder.glob("*.dist-info")
    text = re.sub(r"(?m)^Tag: .*", f"Tag: {tag}", (about / "WHEEL").read_text("utf-8"))
    (about / "WHEEL").write_text(text.replace("Purelib: true", "Purelib: false"), "utf-8")
    (about / "RECORD").unlink()
    files = sorted(filter(Path.is_file, folder.rglob("*")), key=lambda f: (about in f.parents, f))
    content, record = io.BytesIO(), io.StringIO()
    rows = csv.writer(record, lineterminator="\n")
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            name, data = file.relative_to(folder).as_posix(), file.read_bytes()
            digest = base64.urlsafe_b64encode(hashlib.sha256(data).digest()).decode().rstrip("=")
            rows.writerow([name, f"sha256={digest}", len(data)])
            archive.write(file, name)
        rows.writerow([f"{about.name}/RECORD", "", ""])
        archive.writestr(f"{about.name}/RECORD", record.getvalue())
    return content.getvalue()


def _with_kernels(pure: Path) -> Path:
    """Write a wheel with the kernels beside a pure one."""
    # The manylinux and musllinux tags promise what only an audit can.
    tag = next(str(t) for t in tags.sys_tags() if not re.match("(many|musl)linux", t.platform))
    wheel = pure.with_name(pure.name.replace("py3-none-any", tag))
    with tempfile.TemporaryDirectory() as scratch, zipfile.ZipFile(pure) as archive:
        archive.extractall(scratch)
        _compile_kernels(Path(scratch))
        wheel.write_bytes(_pack(Path(scratch), tag))
    return wheel


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    usual = build_meta.get_requires_for_build_wheel(config_settings)
    return usual + _environment()[1] if _wanted() else usual


def build_wheel(
    wheel_directory: str, config_settings: Any = None, metadata_directory: str | None = None
) -> str:
    name = build_meta.build_wheel(wheel_directory, config_settings, metadata_directory)
    if _wanted():
        print("fbenumba: compiling the kernels", flush=True)
        pure = Path(wheel_directory, name)
        try:
            name = _with_kernels(pure).name
        except Exception as error:  # the install must go on, whatever it was
            print(f"fbenumba: the kernels will compile on first use: {error!r}", file=sys.stderr)
        else:
            pure.unlink()
    return name
