"""The build, and the kernels that it ships: where they are used, and where the compiler takes over.

A copy of the project is built, whose `precompile` has one small kernel to compile.
"""

import base64
import csv
import hashlib
import platform
import shutil
import subprocess
import sys
import tarfile
import tomllib
import zipfile
from importlib import metadata

import pytest

from .child import PACKAGE, finish, start

STAND_IN = """
import numpy as np
from .._base.jit import kernel

@kernel
def squares(x):
    total = 0.0
    for i in range(x.size):
        total += x[i] * x[i]
    return total

def precompile():
    return squares(np.arange(100.0))
"""
# It prints the answer, and how many kernels it had to compile.
SOLVE = """
from fbenumba._facade.precompile import precompile, squares
print(precompile(), len(squares.stats.cache_misses))
"""
LOADED, COMPILED = "328350.0 0", "328350.0 1"
PURE = "-py3-none-any.whl"
x86 = pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="x86's features")


def copy_project(folder, precompile=STAND_IN):
    shutil.copytree(PACKAGE, folder / "fbenumba", ignore=lambda *_: ["__pycache__"])
    for name in "pyproject.toml", "build_backend.py", "MANIFEST.in", "README.md":
        shutil.copy(PACKAGE.parent / name, folder)
    (folder / "fbenumba" / "_facade" / "precompile.py").write_text(precompile)
    return folder


def call(project, expression, **variables):
    """Evaluate an expression on the backend, in a process of its own as a frontend would."""
    script = f"import build_backend as backend; print({expression})"
    process = start(script, project, subprocess.STDOUT, **variables)
    output = process.communicate(timeout=600)[0]
    assert process.returncode == 0, output
    return output.splitlines()[-1]


def build(project, hook="build_wheel", **variables):
    name = call(project, f"backend.{hook}('dist')", **variables)
    assert [file.name for file in (project / "dist").iterdir()] == [name]
    return project / "dist" / name


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """A wheel from a source archive, built under settings that must not reach its kernels."""
    folder = tmp_path_factory.mktemp("build")
    with tarfile.open(build(copy_project(folder), "build_sdist")) as archive:
        assert not [name for name in archive.getnames() if "_compiled" in name]
        archive.extractall(folder / "source", filter="data")
    (source,) = (folder / "source").iterdir()
    wheel = build(source, NUMBA_BOUNDSCHECK=1, NUMBA_CPU_NAME="generic")
    flags = finish(
        start("import llvmlite.binding as b; print(b.get_host_cpu_features().flatten())")
    )
    if "-avx2" in flags:
        assert wheel.name.endswith(PURE)
        pytest.skip("this processor is older than the baseline")
    return wheel


@pytest.fixture
def installed(wheel, tmp_path):
    """Return a function that runs a script on the unpacked wheel, with nowhere to write a cache."""
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path)
    (blocked := tmp_path / "fbenumba" / "__pycache__").touch()
    usual = {"XDG_CACHE_HOME": blocked, "NUMBA_BOUNDSCHECK": 0}

    def run(script, **variables):
        clean = "import os; os.environ.pop('NUMBA_BOUNDSCHECK')\n"  # the suite may have it set
        script = script if "NUMBA_BOUNDSCHECK" in variables else clean + script
        return finish(start(script, tmp_path, **usual | variables))

    return run


def test_the_wheel_says_what_it_holds(wheel):
    tag = wheel.stem.split("-", 2)[2]
    python, abi, system = tag.split("-")
    assert python == "cp{}{}".format(*sys.version_info) and abi.startswith(python)
    assert platform.machine().lower() in system
    with zipfile.ZipFile(wheel) as archive:
        files = {name.partition(".dist-info/")[2] or name: name for name in archive.namelist()}
        about = archive.read(files["WHEEL"]).decode().splitlines()
        assert {f"Tag: {tag}", "Root-Is-Purelib: false"} <= set(about)
        *rows, own = csv.reader(archive.read(files["RECORD"]).decode().splitlines())
        assert [row[0] for row in (*rows, own)] == archive.namelist()
        for name, digest, size in rows:
            content = archive.read(name)
            recorded = base64.urlsafe_b64decode(digest.removeprefix("sha256=") + "=")
            assert (recorded, int(size)) == (hashlib.sha256(content).digest(), len(content))


def test_the_kernels_load_under_any_numpy_and_beside_a_cache(installed, tmp_path):
    assert installed("import numba, numpy; numpy.__version__ += '.post1'" + SOLVE) == LOADED
    assert installed(SOLVE, NUMBA_CACHE_DIR=tmp_path / "cache") == LOADED


WITHOUT_FEATURE = """
import llvmlite.binding as llvm
features = llvm.get_host_cpu_features()
features[{!r}] = False
llvm.get_host_cpu_features = lambda: features
"""


@pytest.mark.parametrize(
    ("before", "variables"),
    [
        pytest.param(WITHOUT_FEATURE.format("avx2"), {}, marks=x86, id="no avx2"),
        pytest.param(WITHOUT_FEATURE.format("movbe"), {}, marks=x86, id="no movbe"),
        pytest.param("", {"NUMBA_ENABLE_AVX": 0}, marks=x86, id="avx forbidden"),
        pytest.param("", {"NUMBA_CPU_FEATURES": "-fma"}, marks=x86, id="chosen features"),
        pytest.param("", {"NUMBA_CPU_NAME": "generic"}, id="chosen processor"),
        pytest.param("", {"NUMBA_BOUNDSCHECK": 1}, id="bounds checking"),
        pytest.param("import numba; numba.__version__ += '.1'", {}, id="numba"),
        pytest.param("import numba, llvmlite; llvmlite.__version__ += '.1'", {}, id="llvmlite"),
        pytest.param("import numba, sys; sys.implementation.cache_tag += '0'", {}, id="python"),
    ],
)
def test_the_compiler_takes_over(installed, before, variables):
    assert installed(before + SOLVE, **variables) == COMPILED


def test_a_damaged_kernel_is_compiled_again(installed, tmp_path):
    (file,) = tmp_path.glob("fbenumba/_compiled/*/squares-*")
    file.write_bytes(file.read_bytes()[:-1])
    assert installed(SOLVE) == COMPILED


@pytest.mark.parametrize(
    "ending",
    [
        "precompile = lambda: None",
        "import os\nprecompile = lambda: os._exit(1) if squares(np.ones(1)) else None",
        # Only the kernel that was loaded from its file fails.
        "precompile = lambda: squares(np.ones(1)) and 1 / len(squares.stats.cache_misses)",
    ],
    ids=["nothing cached", "dies", "does not load"],
)
def test_a_failed_step_leaves_a_pure_wheel(tmp_path, ending):
    wheel = build(copy_project(tmp_path, STAND_IN + ending))
    with zipfile.ZipFile(wheel) as archive:
        assert wheel.name.endswith(PURE) and "fbenumba/__init__.py" in archive.namelist()
        assert not [name for name in archive.namelist() if "_compiled" in name]


@pytest.mark.parametrize(
    ("hook", "variables"), [("editable", {}), ("wheel", {"FBENUMBA_PRECOMPILE": 0})]
)
def test_the_step_is_skipped(tmp_path, hook, variables):
    mark = tmp_path / "ran"
    project = copy_project(tmp_path, f"open({str(mark)!r}, 'w')\n{STAND_IN}")
    assert build(project, f"build_{hook}", **variables).name.endswith(PURE) and not mark.exists()
    assert call(project, f"backend.get_requires_for_build_{hook}()", **variables) == "[]"


def test_the_users_own_numba_compiles_if_pip_will_keep_it(tmp_path):
    project = copy_project(tmp_path)
    everything = tomllib.loads((project / "pyproject.toml").read_text())["project"]["dependencies"]

    def plan(**releases):
        site = tmp_path / releases["numba"]
        for name, release in releases.items():
            (about := site / f"{name}-{release}.dist-info").mkdir(parents=True)
            (about / "METADATA").write_text(f"Name: {name}\nVersion: {release}\n")
        pretend = f"setattr(backend, '_users_path', lambda: [{str(site)!r}])"
        path, fetched = eval(call(project, f"{pretend} or backend._environment()"))
        return path[0] == str(site), fetched

    rest = {
        name: metadata.version(name) for name in ("llvmlite", "numpy", "scipy", "threadpoolctl")
    }
    assert plan(numba="0.61.2", **rest) == (True, [r for r in everything if "tqdm" in r])
    assert plan(numba="0.50.0", **rest) == (False, everything)
