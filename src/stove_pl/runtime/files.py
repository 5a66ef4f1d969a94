"""Writing files so that a crash or a full disk never leaves half of one."""

import fcntl
import glob
import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from stove_pl.errors import StoveError, first_line


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Open a file that replaces `path` only once it is whole and on disk."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        remove_partial_files(path.parent, glob.escape(path.name))
        with partial.open("wb") as file:
            with suppress(OSError):  # some network file systems have no locks
                fcntl.flock(file, fcntl.LOCK_EX)
            yield file
            file.flush()
            os.fsync(file.fileno())
            partial.replace(path)
    except OSError as error:
        raise write_error(path, error) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write_error(path: Path, error: OSError) -> StoveError:
    reason = error.strerror or first_line(error)
    return StoveError(f"cannot write {path}: {reason}; free some space or choose a writable folder, then run again")


def write_bytes(path: Path, content: bytes) -> None:
    with atomic_write(path) as file:
        file.write(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2) + "\n")


def read_json(path: Path, newest_format: int, remedy: str, **entries: Any) -> dict[str, Any]:
    """Read one of our JSON files, all of which state their format. It must have `entries` of these types."""
    try:
        content = json.loads(path.read_bytes())
        version = int(content["format"])
    except (OSError, ValueError, KeyError, TypeError, OverflowError):
        raise damaged(path, remedy) from None
    if version > newest_format:
        raise StoveError(f"{path} has format {version}, from a newer stove-pl; upgrade to read it")
    if not has_entries(content, **entries):
        raise damaged(path, remedy)
    return content


def has_entries(content: dict[str, Any], **entries: Any) -> bool:
    return all(name in content and isinstance(content[name], kind) for name, kind in entries.items())


def damaged(path: Path, remedy: str) -> StoveError:
    return StoveError(f"{path} is damaged or was not written by stove-pl; {remedy}")


def remove_partial_files(folder: Path, pattern: str) -> None:
    """Remove what killed writers of the files that match `pattern` left behind. A living writer holds a lock."""
    for partial in folder.glob(f".{pattern}.[0-9]*.partial"):
        with suppress(OSError), partial.open("r+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            partial.unlink()


def digest(value: Any) -> str:
    """Give a short, stable name for plain data."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]
