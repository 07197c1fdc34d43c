"""Opening an export by what it holds, not by its name: gzip, tar, MARCXML or ISO 2709."""

from __future__ import annotations

import gzip
import re
import tarfile
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any, Protocol, Self, cast

from gateway.innreach.catalogue.marc import iso2709, marcxml
from gateway.innreach.catalogue.marc.record import BadExport, Damaged, Record

MAX_RECORD = 16 << 20  # a serial with 20,000 items fits, even as XML
_BLOCK = 1 << 18
_MOST_WRAPPERS = 4
_OTHER_ARCHIVES = {b"PK\3\4": "zip", b"BZh": "bzip2", b"\xfd7zXZ": "xz", b"7z\xbc\xaf": "7z"}
_XML = re.compile(rb"(\xef\xbb\xbf)?\s*<|\xff\xfe|\xfe\xff")
_ISO2709 = re.compile(rb"[^\x1d\x1e\r\n]{24}[0-9A-Za-z]{3}[0-9]{9}")


class _Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


def read(file: _Readable, encoding: str = "auto") -> Iterator[Record | Damaged]:
    """Raises `BadExport`, perhaps only after the last record."""
    try:
        yield from _unwrap(file, encoding, 0)
    except EOFError:
        raise BadExport("the archive is cut off") from None
    except (gzip.BadGzipFile, zlib.error, tarfile.TarError) as error:
        raise BadExport(f"the archive is damaged or cut off ({error})") from None
    except OSError as error:
        raise BadExport(error.strerror or str(error)) from None


def _unwrap(file: _Readable, encoding: str, depth: int) -> Iterator[Record | Damaged]:
    if depth > _MOST_WRAPPERS:
        raise BadExport(f"it has archives within archives, more than {_MOST_WRAPPERS} deep")
    source = _Source(file)
    for record in _contents(source, encoding, depth):
        source.since_a_record = 0
        yield record


def _contents(source: _Source, encoding: str, depth: int) -> Iterator[Record | Damaged]:
    head, blocks = source.head, iter(partial(source.read, _BLOCK), b"")
    if head.startswith(b"\x1f\x8b"):
        return _unwrap(gzip.GzipFile(fileobj=cast(Any, source), mode="rb"), encoding, depth + 1)
    if head[257:263] in (b"ustar\0", b"ustar "):
        return _members(source, encoding, depth + 1)
    for magic, kind in _OTHER_ARCHIVES.items():
        if head.startswith(magic):
            raise BadExport(f"it is a {kind} archive. Unpack it first, or use gzip")
    if _XML.match(head):
        return marcxml.read(blocks)
    if _ISO2709.match(head.lstrip(iso2709.BETWEEN_RECORDS)):
        return iso2709.read(blocks, encoding)
    raise BadExport("it is neither ISO 2709 nor MARCXML" if head else "it is empty")


def _members(source: _Source, encoding: str, depth: int) -> Iterator[Record | Damaged]:
    with tarfile.open(fileobj=cast(IO[bytes], source), mode="r|", tarinfo=_Header) as archive:
        for member in archive:
            # macOS puts a hidden companion beside each file.
            if member.isfile() and not PurePosixPath(member.name).name.startswith("."):
                try:
                    yield from _unwrap(
                        cast(IO[bytes], archive.extractfile(member)), encoding, depth
                    )
                except BadExport as error:
                    raise BadExport(f"in {member.name[:200]}, {error}") from None
    while source.read(_BLOCK):  # gzip's checksum comes last
        pass


class _Header(tarfile.TarInfo):
    """tarfile takes a cut or damaged header for the end, and would lose the later members."""

    @classmethod
    def fromtarfile(cls, archive: tarfile.TarFile) -> Self:
        try:
            return super().fromtarfile(archive)
        except (tarfile.HeaderError, ValueError, IndexError, RecursionError) as error:
            if type(error).__name__ == "EOFHeaderError":  # the zeros that end an archive
                raise
            raise BadExport("the archive is damaged or cut off") from None


class _Source:
    """A stream whose start can be looked at, and which gives up if no record comes of it."""

    def __init__(self, file: _Readable) -> None:
        self._file = file
        self.head = self._unread = file.read(1024)
        self.since_a_record = 0

    def read(self, size: int) -> bytes:
        data, self._unread = self._unread[:size], self._unread[size:]
        data += self._file.read(size - len(data))
        self.since_a_record += len(data)
        if self.since_a_record > MAX_RECORD:
            raise BadExport(f"it has a record of more than {MAX_RECORD >> 20} MB")
        return data
