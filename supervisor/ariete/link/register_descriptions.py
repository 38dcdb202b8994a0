"""What each register means, read from the comments on the firmware's own declarations."""

import inspect
import re
from typing import NamedTuple

from ariete_fw.wire import registers
from ariete_fw.wire.block import Block, field_words


class DescribedField(NamedTuple):
    address: int
    name: str
    kind: str
    items: int
    meaning: str


def described_fields(block: Block) -> list[DescribedField]:
    block_name = next(name for name, value in vars(registers).items() if value is block)
    declaration = inspect.getsource(registers).split(f"\n{block_name} = Block(")[1].split("\n)")[0]
    fields, address = [], block.address
    for (name, kind, count), meaning in zip(block.fields, re.findall("  # (.*)", declaration), strict=True):
        fields.append(DescribedField(address, name, kind, count, meaning))
        address += count * field_words(kind)
    return fields
