"""Replacing a file so that no half of it is ever seen, and it stays the same file to its owner."""

from __future__ import annotations

import contextlib
import errno
import os
import secrets
import stat
from pathlib import Path


def write_whole(path: Path, text: str) -> None:
    """Write beside the target and then rename, keeping its links, permissions and owner."""
    try:
        _replace(Path(os.path.realpath(path)), text)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def _replace(target: Path, text: str) -> None:
    old = target.stat() if target.exists() else None
    if old is not None and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    if old is not None and (old.st_nlink > 1 or not stat.S_ISREG(old.st_mode)):
        # A rename would cut the other hard links off, or replace a pipe or a device.
        target.write_text(text, "utf-8")
        return
    temporary = target.with_name(f".ivtests-{secrets.token_hex(4)}.tmp")
    try:
        temporary.touch(0o666 if old is None else 0o600, exist_ok=False)
        with temporary.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if old is not None:
            for owner in ((-1, old.st_gid), (old.st_uid, -1)):
                with contextlib.suppress(OSError, AttributeError):  # not ours to give, or Windows
                    os.chown(temporary, *owner)
            temporary.chmod(stat.S_IMODE(old.st_mode))
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
