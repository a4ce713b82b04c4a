"""What the races' commands have in common: arguments, progress and the wording of results."""

from __future__ import annotations

import argparse
import json
import os
import platform
import shutil
import sys
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
REUSED = "FOR TUNING ONLY: the peers' times are from an earlier run."


def peer_python() -> str:
    return os.environ.get("FBENUMBA_PEER_PYTHON", sys.executable)


def program(name: str) -> str:
    """Absolute, since workers start elsewhere; not resolved, since a venv's python is a link."""
    if (found := shutil.which(name)) is None:
        raise argparse.ArgumentTypeError(f"cannot run {name}")
    return str(Path(found).absolute())


def saved_record(file: str) -> dict[str, Any]:
    try:
        record = json.loads(Path(file).read_text())
    except (OSError, ValueError) as error:
        raise argparse.ArgumentTypeError(f"cannot read {file}: {error}") from error
    if not isinstance(record, dict) or not {"cases", "versions"} <= record.keys():
        raise argparse.ArgumentTypeError(f"{file} is not the record of a race")
    return record


def race_parser(module: str, description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=f"python -m {module}", description=description)
    add = parser.add_argument
    add("filters", nargs="*", metavar="FILTER", help="run the cases whose name holds any of these")
    add(
        "--peer-python",
        type=program,
        default=peer_python(),
        metavar="PATH",
        help="the peers' interpreter (default: FBENUMBA_PEER_PYTHON, or this one)",
    )
    add("--ours-only", action="store_true", help="run no peer")
    add(
        "--reuse",
        type=saved_record,
        metavar="FILE",
        help="for tuning, run no peer: take their times from this record",
    )
    add("--json", type=Path, metavar="FILE", help="save the whole record")
    add("--chart", type=Path, metavar="FILE", help="draw the ratios, as .svg or .png")
    return parser


def matching(
    parser: argparse.ArgumentParser, pool: dict[str, T], filters: list[str]
) -> dict[str, T]:
    for word in filters:
        if not any(word in name for name in pool):
            parser.error(f"no case matches {word!r}; the cases are {', '.join(pool)}")
    return {name: case for name, case in pool.items() if any(w in name for w in filters or [""])}


def machine() -> dict[str, Any]:
    return {"platform": platform.platform(), "cpus": os.cpu_count()}


def log(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def milliseconds(ms: float) -> str:
    return f"{ms:,.0f}" if ms >= 100 else f"{ms:.3g}"


def skipped_lines(skipped: dict[str, str]) -> list[str]:
    """A Markdown item for each reason, with all that it applies to."""
    return [
        f"- Skipped ({reason}): {', '.join(n for n, why in skipped.items() if why == reason)}."
        for reason in dict.fromkeys(skipped.values())
    ]
