"""A file as a stream of bytes: its kind, its lines, and unpacking it within the limits on size."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.csv

from qlib.model.errors import QlibError
from qlib_tools.reading.messages import listed, quoted
from qlib_tools.reading.table import (
    check_size,
)

BLOCK_BYTES = 1 << 22  # bytes read at a time, and the longest line that is always accepted
ZIP, OLD_EXCEL, PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
JSON = re.compile(rb'(?:\xef\xbb\xbf)?\s*(\[)?\s*\{\s*"')
_COMPRESSED: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda stream: pa.CompressedInputStream(stream, "zstd"),
}


@contextmanager
def explained(action: str, *errors: type[Exception]) -> Iterator[None]:
    """Turn a library's errors into a QlibError that says which action failed."""
    try:
        yield
    except QlibError:
        raise
    except errors as error:
        raise QlibError(f"it cannot be {action} ({quoted(error)}); save it again") from None


def first_bytes(stream: BinaryIO, size: int = 200) -> bytes:
    stream.seek(0)
    head = stream.read(size)
    stream.seek(0)
    return head


def _blocks(stream: BinaryIO) -> Iterator[bytes]:
    """Yield a file's bytes in blocks. Raise QlibError at a block of text with no line break."""
    block = stream.read(BLOCK_BYTES)
    json_array = (found := JSON.match(block)) and found[1]
    has_lines = not (json_array or block.startswith((ZIP, OLD_EXCEL, PARQUET)))
    while block:
        if has_lines and len(block) == BLOCK_BYTES and b"\n" not in block and b"\r" not in block:
            raise QlibError(
                "it has a line longer than the limit of 4 MB; save it with a line for each customer"
            )
        yield block
        block = stream.read(BLOCK_BYTES)


def count_lines(stream: BinaryIO) -> int:
    """Return the number of lines. Raise QlibError as soon as there are too many."""
    feeds, returns, block = 0, 0, b""
    for block in _blocks(stream):
        feeds += block.count(b"\n")
        returns += 0 if feeds else block.count(b"\r")
        check_size(rows=feeds or returns)
    stream.seek(0)
    return (feeds or returns) + (not re.search(rb"[\r\n]", block[-2:]))


def temporary_copy(stream: Any, files: ExitStack) -> Any:
    """Return a temporary file with the stream's bytes, which can be read more than once."""
    file = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    for block in _blocks(stream):
        file.write(block)
        check_size(size=file.tell())
    return file


def unpacked(stream: BinaryIO, files: ExitStack) -> BinaryIO:
    head = first_bytes(stream)
    for signature, unpack in _COMPRESSED.items():
        if head.startswith(signature):
            return temporary_copy(unpack(stream), files)
    if not (head.startswith(ZIP) and zipfile.is_zipfile(stream)):
        return stream
    archive = zipfile.ZipFile(stream)
    names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/", name)]
    if {"[Content_Types].xml", "mimetype"} & set(names):  # a workbook
        check_size(size=sum(part.file_size for part in archive.infolist()))
        return stream
    if len(names) != 1:
        raise QlibError(f"it is an archive of {listed(names)}; unpack it, and name one file")
    return temporary_copy(archive.open(names[0]), files)
