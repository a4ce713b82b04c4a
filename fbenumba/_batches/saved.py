"""One record in a file of its own."""

from __future__ import annotations

import contextlib
import errno
import os
import stat
import uuid
from typing import Any

from . import records


def _path(file: Any) -> str:
    if not isinstance(file, str | bytes | os.PathLike):
        raise TypeError(f"file must be a path, such as 'model.npz'; got {type(file).__name__}")
    return os.path.expanduser(os.fsdecode(file))


def _is_read_only(path: str) -> bool:
    """Replacing a file asks only its folder's leave, and the superuser needs none."""
    return not os.access(path, os.W_OK) or not os.stat(path).st_mode & 0o222


def save(thing: Any, file: str | os.PathLike[str]) -> None:
    """Write a result, a path or a `CVResult` to a versioned ``.npz`` file, with no pickle.

    The file is replaced in one step, so a full disk or a kill leaves the old one whole. A
    read-only file is refused.

    Parameters
    ----------
    thing : Result, Path or CVResult
    file : path
        Used as it is: no suffix is added.
    """
    if not records.is_storable(thing):
        raise TypeError(
            f"thing must be a result, a path or a CVResult, got {type(thing).__name__}; "
            "call save(thing, file), and keep an estimator by pickle"
        )
    path, arrays = _path(file), records.arrays_of(thing)
    target = os.path.realpath(path)  # a link stays a link
    folder = os.path.dirname(target)
    if not os.path.isdir(folder):
        raise FileNotFoundError(f"file {path} is in a folder that does not exist; make it first")
    if os.path.exists(target) and not os.path.isfile(target):
        raise ValueError(f"file {path} is a folder or a device; give the path of a file")
    if os.path.exists(target) and _is_read_only(target):
        raise PermissionError(
            errno.EACCES, f"file {path} is read-only; make it writable, or save to another path"
        )
    scratch = os.path.join(folder, f".fbenumba-{uuid.uuid4().hex}.tmp")
    try:
        with open(scratch, "xb") as stream:
            with contextlib.suppress(OSError):  # there may be no old file, or no modes here
                os.chmod(scratch, stat.S_IMODE(os.stat(target).st_mode))
            records.write(arrays, stream)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(scratch, target)
    except OSError as error:
        raise OSError(
            error.errno,
            f"cannot save {path}: {error.strerror}. Any earlier file is as it was; check the "
            "disk's free space and the folder's permissions",
        ) from None
    finally:
        with contextlib.suppress(OSError):
            os.unlink(scratch)


def load(file: str | os.PathLike[str]) -> Any:
    """Read what `save` wrote. No code in the file is run.

    A damaged, foreign or newer file gets a ValueError that names it.

    Parameters
    ----------
    file : path

    Returns
    -------
    Result, Path or CVResult
    """
    path = _path(file)
    with open(path, "rb") as stream:
        try:
            return records.value_of(records.read(stream))
        except records.Unreadable as error:
            raise ValueError(f"file {path} {error}") from None
