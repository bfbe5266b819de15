"""The content of a compressed file, within the limit on size."""

import io
import zipfile
from collections.abc import Callable
from typing import IO, Any

from bsjax.errors import DataError
from bsjax.io import limits
from bsjax.io.wording import listed, quoted

ZIP_MAGIC = b"PK\x03\x04"


def _gzip(raw: bytes) -> io.BufferedIOBase:
    import gzip

    return gzip.GzipFile(fileobj=io.BytesIO(raw))


def _bzip2(raw: bytes) -> io.BufferedIOBase:
    import bz2

    return bz2.BZ2File(io.BytesIO(raw))


def _xz(raw: bytes) -> io.BufferedIOBase:
    import lzma

    return lzma.LZMAFile(io.BytesIO(raw))


def _zstd(raw: bytes) -> IO[bytes]:
    import pyarrow as pa

    return pa.CompressedInputStream(pa.BufferReader(raw), "zstd")


def _zip(raw: bytes) -> IO[bytes] | None:
    """The archive's one file, or `None` for a workbook, which is an archive too."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    names = archive.namelist()
    if {"[Content_Types].xml", "xl/workbook.xml", "content.xml"} & set(names):
        return None
    # macOS adds hidden files to the archives that it makes.
    files = [n for n in names if not n.endswith("/") and not n.rpartition("/")[2].startswith(".")]
    if len(files) != 1:
        raise DataError(f"the archive must hold one file, but has {listed(files) or 'none'}.")
    return archive.open(files[0])


_FORMATS: dict[tuple[bytes, ...], tuple[str, Callable[[bytes], Any]]] = {
    (b"\x1f\x8b",): ("gzip file", _gzip),
    tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)): ("bzip2 file", _bzip2),
    (b"\xfd7zXZ\x00",): ("xz file", _xz),
    (b"\x28\xb5\x2f\xfd",): ("zstd file", _zstd),
    (ZIP_MAGIC,): ("xlsx workbook or zip archive", _zip),
}


def unpacked(raw: bytes) -> bytes:
    """What a compressed file holds, or any other content as it is."""
    for magic, (kind, opener) in _FORMATS.items():
        if raw.startswith(magic):
            try:
                stream = opener(raw)
                return raw if stream is None else limits.read_all(stream, "the unpacked file")
            except DataError:
                raise
            except Exception as error:  # Each library has errors of its own.
                raise DataError(f"this is not a readable {kind} ({quoted(str(error))}).") from None
    return raw
