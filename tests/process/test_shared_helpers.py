"""Numba compiles some helpers once for the whole process, with the flags of their first caller.

A kernel of ours that used one would hand fast-math to a user's own functions.
"""

import ast

from .child import PACKAGE, finish, start

COMPILING = {"kernel", "leaf", "generic", "strict", "vector_kernel", "njit"}
SHARED = {"pow", "power", "float_power", "hypot", "round", "divmod", "isclose"}
IN_PYTHON = {"best_constant", "quantum", "blank"}  # methods of terms that no kernel calls


def name_of(node):
    node = node.func if isinstance(node, ast.Call) else node
    return getattr(node, "id", getattr(node, "attr", None))


def compiled_functions():
    for file in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            marks = set(map(name_of, getattr(node, "decorator_list", ())))
            if marks & COMPILING:
                yield file, node
            elif "term" in marks:
                methods = (item for item in node.body if isinstance(item, ast.FunctionDef))
                yield from ((file, item) for item in methods if item.name not in IN_PYTHON)


def is_shared(node):
    if isinstance(node, ast.BinOp | ast.AugAssign) and isinstance(node.op, ast.Pow):
        return not isinstance(getattr(node, "left", None), ast.Constant)  # Python folds 2**20
    return isinstance(node, ast.Call) and name_of(node) in SHARED


def test_no_compiled_function_takes_a_power():
    functions = list(compiled_functions())
    found = [f"{file}:{n.lineno}" for file, f in functions for n in ast.walk(f) if is_shared(n)]
    assert len(functions) > 100 and not found


def test_a_users_power_keeps_its_own_flags_after_a_cold_compile(tmp_path):
    script = """
import re, numba, numpy as np, scipy.sparse, fbenumba as fb
for A in np.eye(3), scipy.sparse.eye_array(3):
    fb.losses.LeastSquares(A, np.ones(3))._design.moments(np.arange(3), np.ones(3), True)
power = numba.njit(error_model="numpy")(lambda x, k: x**2 + x**k)
power(1.5, 3)
print(re.findall("reassoc|nsz", power.inspect_llvm(power.signatures[0])))
"""
    assert finish(start(script, NUMBA_CACHE_DIR=tmp_path)) == "[]"
