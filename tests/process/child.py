"""Running a script in a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import fbenumba as fb

PACKAGE = Path(fb.__file__).parent
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork, signals and resource limits")


def start(script, root=PACKAGE.parent, stderr=subprocess.PIPE, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR" or not variables}
    environment |= {name: str(value) for name, value in variables.items()}
    command = [sys.executable, "-c", script]
    return subprocess.Popen(
        command, cwd=root, env=environment, stdout=subprocess.PIPE, stderr=stderr, text=True
    )


def finish(process):
    try:
        out, err = process.communicate(timeout=600)
    finally:
        process.kill()
    assert process.returncode == 0 and not err, err
    return out.strip()
