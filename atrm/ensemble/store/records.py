"""The record at the end of a chunk's file: where the chunk belongs, which runs it holds, and a checksum.

It is a skippable zstd frame (RFC 8878, section 3.1.2), which other readers pass over. Being in the same file, it
cannot get out of step with the chunk, whether by a kill or by a slow copy.
"""

import hashlib
import os
import struct
import zlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

_SKIPPABLE_MAGIC = 0x184D2A5A
_HEAD = struct.Struct("<II")  # the magic number, and the length of the rest
_TAIL = struct.Struct("<QI")  # the length and the CRC-32 of the compressed chunk
_DIGEST_SIZE = 8


def append_record(path: Path, layout: str, place: str, held: np.ndarray) -> None:
    """`place` names the array and the chunk. `held` marks the chunk's runs that have results."""
    chunk = path.read_bytes()
    fields = zlib.compress(np.packbits(held).tobytes()) + _TAIL.pack(len(chunk), zlib.crc32(chunk))
    record = _HEAD.pack(_SKIPPABLE_MAGIC, len(fields) + _DIGEST_SIZE) + fields
    with path.open("ab") as file:
        file.write(record + _digest(layout, place, record))


def read_record(path: Path, layouts: Iterable[str], place: str, whole: bool) -> tuple[str, np.ndarray] | None:
    """The chunk's layout, and `held`, flat and padded. None if it was not written for that place in one of `layouts`.

    Unless `whole`, only the two ends of the file are read.
    """
    with path.open("rb") as file:
        size, start = os.fstat(file.fileno()).st_size, file.read(len(ZSTD_MAGIC))
        if start != ZSTD_MAGIC or size < _TAIL.size + _DIGEST_SIZE:
            return None
        file.seek(size - _TAIL.size - _DIGEST_SIZE)
        length, checksum = _TAIL.unpack(file.read(_TAIL.size))
        file.seek(min(length, size))
        rest = file.read()
        record, digest = rest[:-_DIGEST_SIZE], rest[-_DIGEST_SIZE:]
        file.seek(0)
        layout = next((layout for layout in layouts if digest == _digest(layout, place, record)), None)
        if layout is None or (whole and zlib.crc32(file.read(length)) != checksum):
            return None
    bits = np.frombuffer(zlib.decompress(record[_HEAD.size : -_TAIL.size]), np.uint8)
    return layout, np.unpackbits(bits).astype(bool)


def _digest(layout: str, place: str, record: bytes) -> bytes:
    return hashlib.blake2b(f"{layout}/{place}".encode() + record, digest_size=_DIGEST_SIZE).digest()
