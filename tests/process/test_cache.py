"""The disk cache: what its key describes, what is thrown away, and what it survives."""

import ast
import importlib.util
import os
import shutil
import time

import numba
import pytest

from fbenumba._base.numba_internals import cache, folders, sources

from .child import PACKAGE, finish, posix, start

# lambda_max needs just a few small kernels. The script prints how many it had to compile.
SCRIPT = """
import numpy as np, fbenumba as fb
from fbenumba._base.numba_internals import folders
written, write = [], folders.write
folders.write = lambda *arguments: (written.append(arguments), write(*arguments))
assert fb.lambda_max(np.arange(6.0).reshape(3, 2), np.ones(3)) == 9
print(len(written))
"""


def test_cold_starts_together_then_a_damaged_cache(tmp_path):
    for process in [start(SCRIPT, NUMBA_CACHE_DIR=tmp_path) for _ in range(8)]:
        finish(process)
    assert finish(start(SCRIPT, NUMBA_CACHE_DIR=tmp_path)) == "0"
    cut, flipped, *_ = tmp_path.glob("*/*-*")
    cut.write_bytes(cut.read_bytes()[:100])
    flipped.write_bytes(flipped.read_bytes().replace(b"ELF", b"FLE") + b"!")
    assert finish(start(SCRIPT, NUMBA_CACHE_DIR=tmp_path)) == "2"
    assert finish(start(SCRIPT, NUMBA_CACHE_DIR=tmp_path)) == "0"


def test_unwritable_folders_and_edits_to_a_callee(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "fbenumba", ignore=lambda *_: ["__pycache__"])
    (copy / "__pycache__").touch()  # a file in the way stops even root
    every = finish(start(SCRIPT, root=tmp_path, XDG_CACHE_HOME=copy / "__pycache__"))
    assert int(every) >= 2
    second_choice = {"root": tmp_path, "XDG_CACHE_HOME": tmp_path / "home"}
    assert [finish(start(SCRIPT, **second_choice)) for _ in range(2)] == [every, "0"]
    with (copy / "_base" / "jit.py").open("a") as source:
        source.write("# edited\n")
    assert finish(start(SCRIPT, **second_choice)) == every


@posix
def test_a_first_compile_tells_a_terminal(tmp_path):
    screen, terminal = os.openpty()
    finish(start(SCRIPT, stderr=terminal, NUMBA_CACHE_DIR=tmp_path))
    assert os.read(screen, 1000).count(b"compiling") == 1
    os.close(screen)
    os.close(terminal)


# A module of the test's own, imported late. Its kernel takes a constant from another module.
PROBE = """
from fbenumba._probe import answer
print(answer(), len(answer.stats.cache_misses))
"""
SET = "import pathlib; pathlib.Path('fbenumba/_constant.py').write_text('N = {}')\n"


@pytest.fixture
def run(tmp_path):
    """Return a function that runs a script on a copy of the package."""
    copy = shutil.copytree(PACKAGE, tmp_path / "fbenumba", ignore=lambda *_: ["__pycache__"])
    (copy / "_constant.py").write_text("N = 1")
    (copy / "_probe.py").write_text(
        "from ._base.jit import kernel\nfrom ._constant import N\n"
        "@kernel\ndef answer():\n    return N\n"
    )
    return lambda script, **more: finish(start(script, tmp_path, XDG_CACHE_HOME=tmp_path, **more))


def test_an_upgrade_under_a_running_process(run, tmp_path):
    assert run("import fbenumba._probe\n" + SET.format(22) + PROBE) == "1 1"
    assert run(PROBE) == "22 1"
    assert len(list(tmp_path.glob("fbenumba/__pycache__/fbenumba-*"))) == 1
    # Here the new text is what gets imported, so the code cached for the old will not do.
    assert run("import fbenumba\n" + SET.format(333) + PROBE) == "333 1"
    (tmp_path / "fbenumba" / "_constant.py").write_text("N = 22")
    for unseen in "_base/checks.py", "_base/__init__.py", "__init__.py":
        with (tmp_path / "fbenumba" / unseen).open("a") as source:
            source.write("# edited\n")
    assert run(PROBE) == "22 0"


def test_numbas_settings_are_in_the_key(run):
    late = "import os, fbenumba._probe as p; p.answer(); os.environ['NUMBA_OPT'] = '3'\n"
    late += "p.answer.recompile()"
    assert run(late, NUMBA_OPT=0) == ""
    assert [run(PROBE, NUMBA_OPT=level) for level in (3, 0)] == ["1 1", "1 0"]


def imported(node, package):
    """Yield the names that a module's statements import when it is run, in full."""
    if isinstance(node, ast.ImportFrom):
        base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
        yield from (f"{base}.{alias.name}" for alias in node.names)
    elif isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif not isinstance(node, ast.FunctionDef) and not (
        isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    ):
        for child in ast.iter_child_nodes(node):
            yield from imported(child, package)


def test_the_key_covers_every_import_and_no_more():
    files = {
        ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts): file
        for file in PACKAGE.rglob("*.py")
    }
    modules = {name.removesuffix(".__init__") for name in files}
    for name, file in files.items():
        names = imported(ast.parse(file.read_bytes()), name.rpartition(".")[0])
        targets = {name if name in modules else name.rpartition(".")[0] for name in names} & modules
        module = name.removesuffix(".__init__")
        assert sources.reach(module) == {module}.union(*map(sources.reach, targets)), module
    assert sources.digest({"fbenumba._image.haar", __name__}) is None


def test_a_type_can_name_modules_for_the_key():
    kind = numba.types.Opaque("names modules")
    kind.modules = ["fbenumba.losses._huber"]
    signature = numba.float64, numba.types.Tuple((numba.intp, kind))
    assert list(cache._term_modules(signature)) == kind.modules


def test_only_our_own_unused_folders_leave_a_shared_root(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    ours, sibling = {"fbenumba._base.jit"}, {"fbenumba._image.haar", "fbenumba.losses._huber"}
    other, long_ago = "fbenumba-" + "0" * 15, (time.time() - folders.STALE_SECONDS - 60,) * 2
    stale = [f"{other}1", f"{other}2-{folders._TAG}", f"fbenumba-{sources.digest(ours)}-00000000"]
    marked, read = f"{other}3-00000000", f"{other}4"
    kept = [marked, read, folders._name(sibling), "fbenumba-notes", "theirs"]
    for name in stale + kept:
        (tmp_path / name).mkdir()
        (tmp_path / name / "modules.txt").write_text("\n".join(sibling))
        (tmp_path / name / "kernel").touch()
        os.utime(tmp_path / name / "kernel", None if name == read else long_ago)
        os.utime(tmp_path / name, None if name == marked else long_ago)
    folders.write(ours, "kernel", b"code")
    assert set(os.listdir(tmp_path)) == {*kept, folders._name(ours)}
    assert list(folders.read(ours, "kernel")) == [b"code"]
    assert list(folders.read(sibling, "kernel")) == [b""]
    assert not folders._unused(tmp_path / kept[2])  # or another version would remove it


def test_a_loaded_kernel_can_be_linked_called_by_address_and_raise(run, tmp_path):
    (tmp_path / "fbenumba" / "_probe.py").write_text(
        "from ._base.jit import kernel\n@kernel\ndef half(n):\n"
        "    if n % 2:\n        raise ValueError('odd')\n    return n // 2\n"
    )
    script = """
import numba
from fbenumba._probe import half
half.compile((numba.int64,))
result = half.overloads[numba.int64,]
assert result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
try:
    half(3)
except ValueError as error:
    print(error, numba.njit(lambda n: half(n) + 1)(8), len(half.stats.cache_misses))
"""
    assert [run(script) for _ in range(2)] == ["odd 5 1", "odd 5 0"]


def test_code_with_no_entry_for_python_is_not_loaded_for_python(run, tmp_path):
    (tmp_path / "fbenumba" / "_probe.py").write_text(
        "from ._base import jit\ndef half(n):\n    return n // 2\n"
        "by_address, from_python = jit.addressable(half), jit.kernel(half)\n"
    )
    script = """
import numba
from fbenumba._probe import by_address, from_python
by_address.compile(numba.int64(numba.int64))
print(from_python.compile(numba.int64(numba.int64))(8))
"""
    assert [run(script) for _ in range(2)] == ["4", "4"]


def test_a_kernel_that_needs_numbas_runtime_loads_too(run, tmp_path):
    (tmp_path / "fbenumba" / "_probe.py").write_text(
        "import numba, numpy\nfrom ._base.numba_internals import cache\n"
        "ones = numba.njit(lambda: numpy.ones(2))\n"
        "answer = numba.njit(lambda: ones())\ncache.attach(answer)\n"
    )
    assert [run(PROBE) for _ in range(2)] == ["[1. 1.] 1", "[1. 1.] 0"]


def test_closures_are_not_taken_for_each_other(run, tmp_path):
    (tmp_path / "fbenumba" / "_probe.py").write_text(
        "from ._base.jit import kernel\ndef constant(n):\n    return kernel(lambda: n)\n"
    )
    assert run("from fbenumba._probe import *; print(constant(1)(), constant(2)())") == "1 2"


def test_a_solve_from_the_cache_imports_little():
    script = """
import sys, numpy as np, fbenumba as fb
from fbenumba._base import scipy_routines
A = np.random.default_rng(0).standard_normal((200, 1000))
fb.solve_lasso(A, A[:, :5].sum(axis=1), 20.0)
ours = scipy_routines.address("lapack", "dpotrf")
print({"scipy.linalg", "numba.np.arraymath", "numba.cpython.unicode"} & set(sys.modules))
import numba.extending, scipy.linalg.cython_blas, scipy.linalg.cython_lapack
assert scipy.linalg.cython_blas and scipy.linalg.det(np.eye(2)) == 1
name = scipy.linalg.cython_lapack.__name__
assert ours == numba.extending.get_cython_function_address(name, "dpotrf")
"""
    assert [finish(start(script)) for _ in range(2)][1] == "set()"
