"""A law's binary form, big-endian.

u8 format, u8 valves, u32 shortest closing time in ms (0 for the station's default)
for each valve, in the station's order:  u16 points, then for each point  u32 ms, u16 opening in 0.01 %
"""

import struct

from ariete_fw.wire import codes
from ariete_fw.wire.codes import RefusalError

LAW_FORMAT = 1


def encode_law(strokes: "list[list[tuple[int, int]]]", shortest_ms: int) -> bytes:
    parts = [struct.pack(">BBI", LAW_FORMAT, len(strokes), shortest_ms)]
    for points in strokes:
        parts.append(struct.pack(">H", len(points)))
        parts.extend(struct.pack(">IH", time_ms, opening) for time_ms, opening in points)
    return b"".join(parts)


def decode_law(data: bytes) -> "tuple[list[list[tuple[int, int]]], int]":
    """Decode a law to each valve's (time in ms, opening in 0.01 %) points, and the shortest closing time in ms."""
    if data and data[0] > LAW_FORMAT:
        raise RefusalError(codes.REFUSED_NEWER_FORMAT)
    if len(data) < 6 or data[0] != LAW_FORMAT:
        raise RefusalError(codes.REFUSED_BAD_FORMAT)
    strokes = []
    offset = 6
    for _ in range(data[1]):
        start = offset + 2
        offset = start + 6 * int.from_bytes(data[offset:start], "big")
        if offset > len(data):
            raise RefusalError(codes.REFUSED_BAD_FORMAT)
        points = [struct.unpack_from(">IH", data, at) for at in range(start, offset, 6)]
        strokes.append([(time_ms, opening) for time_ms, opening in points])
    if offset != len(data):
        raise RefusalError(codes.REFUSED_BAD_FORMAT)
    return strokes, int.from_bytes(data[2:6], "big")
