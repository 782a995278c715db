"""Read and write files: atomic replacement, and the list of the files that a build wrote."""

import hashlib
import json
from collections.abc import Mapping
from importlib.util import find_spec
from itertools import count
from pathlib import Path

from qlib import QlibError

_BUILD_LIST = "site/.built.json"
_FIGURES = "site/figures/[0-9][0-9]_*-[0-9]*-[0-9]*.*"  # named by chapter, cell and output


def package_folder(name: str) -> Path:
    """Return the folder in which a package is installed, without importing the package."""
    spec = find_spec(name)
    if not (spec and spec.origin):
        raise QlibError(f"the package {name} is missing; install qlib-queueing's dependencies")
    return Path(spec.origin).parent


def read_text(path: Path) -> str:
    """Return the text of a UTF-8 file, without the byte order mark that some editors add."""
    return path.read_text("utf-8-sig")


def digest(contents: bytes) -> str:
    """Return the first 16 hexadecimal digits of the SHA-256 hash."""
    return hashlib.sha256(contents).hexdigest()[:16]


def as_javascript(name: str, data: object) -> bytes:
    """Return a script that defines a constant. A page that is opened from disk cannot read JSON."""
    text = json.dumps(data, separators=(",", ":"), ensure_ascii=False)
    return f"const {name} = {text};\n".encode()


def write_files(files: Mapping[Path, bytes]) -> None:
    """Write the files, in order. If one cannot be written, as on a full disk, none is replaced.

    Each is written under a temporary name, and all are renamed at the end. The temporary file is
    beside its target because on Windows a file that is moved out of a temporary folder keeps that
    folder's owner-only permissions.
    """
    drafts = {path: path.with_name(f".{path.name}.part") for path in files}
    try:
        for path, draft in drafts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(files[path])
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in filter(Path.exists, drafts.values()):
            draft.unlink()


def write_build(report: Path, files: dict[str, bytes]) -> Path | None:
    """Replace the last build in `report` with `files`, and return the backup folder if one is made.

    The site holds a list of the files that the last build wrote, with their digests. Those that
    are no longer needed are deleted, and no others. A file that is about to be replaced or deleted
    is first copied to the backup folder, unless the list shows that nobody has edited it.

    Earlier releases left no list. Their figures are recognised by name, and since any of their
    files may have been edited, each one that changes is backed up.
    """
    try:
        listed = json.loads(read_text(report / _BUILD_LIST))
    except (FileNotFoundError, ValueError):
        listed = {path.relative_to(report).as_posix(): None for path in report.glob(_FIGURES)}
    digests = {name: digest(contents) for name, contents in files.items()}
    backup = None
    for name in listed | digests:
        path = report / name
        if path.exists() and digest(path.read_bytes()) not in (listed.get(name), digests.get(name)):
            backup = backup or _new_backup_folder(report)
            write_files({backup / name: path.read_bytes()})
    files = files | {_BUILD_LIST: json.dumps(digests).encode()}
    write_files({report / name: contents for name, contents in files.items()})
    for name in listed.keys() - files.keys():
        (report / name).unlink(missing_ok=True)
    return backup


def _new_backup_folder(report: Path) -> Path:
    """Return the first of backup-1, backup-2 and so on that does not exist yet."""
    folders = (report / f"backup-{number}" for number in count(1))
    return next(folder for folder in folders if not folder.exists())
