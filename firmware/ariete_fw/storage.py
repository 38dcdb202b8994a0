"""Named records that survive a power cut at any byte.

Each has two files, `<name>.0` and `<name>.1`. A save overwrites the older, and a load takes the newest
that is whole, so this asks nothing of the file system. A file is, big-endian:

    "AR", u16 format, u32 generation, the data, u32 CRC-32 of all that
"""

import struct
from binascii import crc32

from ariete_fw.wire import codes
from ariete_fw.wire.codes import RefusalError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

STORAGE_FORMAT = 1
_HEADER = ">2sHI"
_HEADER_BYTES = 8
_CHECKSUM_BYTES = 4


class Storage:
    def __init__(self, folder: str = ".", open_file: "Callable[..., Any]" = open) -> None:
        self._folder = folder
        self._open = open_file

    def load(self, name: str) -> "bytes | None":
        """Return the newest intact copy of a record, or None."""
        generation, version, data = self._newest(name)
        if version > STORAGE_FORMAT:
            raise RefusalError(codes.REFUSED_NEWER_FORMAT)
        return data if generation else None

    def save(self, name: str, data: bytes) -> None:
        """Save a record. Raises OSError, and keeps the old record, if the new one does not read back."""
        generation = self._newest(name)[0] + 1
        body = struct.pack(_HEADER, b"AR", STORAGE_FORMAT, generation) + data
        with self._open(self._path(name, generation % 2), "wb") as file:
            file.write(body + struct.pack(">I", crc32(body)))
        if self._newest(name)[0] != generation:
            raise OSError("the record did not read back")

    def _path(self, name: str, side: int) -> str:
        return self._folder + "/" + name + "." + str(side)

    def _newest(self, name: str) -> "tuple[int, int, bytes]":
        return max(self._read(name, 0), self._read(name, 1))

    def _read(self, name: str, side: int) -> "tuple[int, int, bytes]":
        try:
            with self._open(self._path(name, side), "rb") as file:
                content = file.read()
        except OSError:
            content = b""
        body, checksum = content[:-_CHECKSUM_BYTES], content[-_CHECKSUM_BYTES:]
        if len(body) < _HEADER_BYTES or checksum != struct.pack(">I", crc32(body)):
            return 0, 0, b""
        _, version, generation = struct.unpack_from(_HEADER, body)
        return generation, version, body[_HEADER_BYTES:]
