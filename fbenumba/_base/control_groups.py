"""The limits that Linux control groups, of either version, set on this process.

A container's are at the root of what it sees, but a scheduler's job or a service lies several
groups deep, and every group on the way up may have its own.
"""

from __future__ import annotations

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _folders(controller: str) -> Iterator[Path]:
    """Yield the folders of the groups that hold this process, as far up as they are mounted."""
    groups = {}
    for names, path in re.findall(r"^\d+:([^:\n]*):(.*)", _text(_PROCESS / "cgroup"), re.M):
        if not names or controller in names.split(","):
            groups["cgroup" if names else "cgroup2"] = PurePosixPath(path)
    for line in _text(_PROCESS / "mountinfo").splitlines():
        mount, _, system = line.partition(" - ")
        kind, options = system.partition(" ")[0], system.rpartition(" ")[2]
        if kind in groups and (kind == "cgroup2" or controller in options.split(",")):
            root, point = map(_unescaped, mount.split(" ")[3:5])
            group = groups[kind]
            inside = group.is_relative_to(root) and ".." not in group.parts
            below = group.relative_to(root) if inside else PurePosixPath()
            yield from (Path(point, path) for path in (below, *below.parents))


def memory() -> float:
    """Return the most bytes allowed, which may be infinite."""
    limit = math.inf
    for folder in _folders("memory"):
        with contextlib.suppress(ValueError):  # no such file, or "max"
            text = _text(folder / "memory.max") or _text(folder / "memory.limit_in_bytes")
            limit = min(limit, int(text))
    return limit


def cpus() -> float:
    """Return how many CPUs' worth of time is allowed, which may be infinite."""
    limit = math.inf
    for folder in _folders("cpu"):
        text = _text(folder / "cpu.max") or " ".join(
            _text(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period")
        )
        with contextlib.suppress(ValueError):
            allowed, period = map(int, text.split())
            if allowed > 0:
                limit = min(limit, allowed / period)
    return limit
