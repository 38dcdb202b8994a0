"""Function 43/14, Read Device Identification."""

from ariete_fw.modbus.errors import ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE, require

_READ_IDENTIFICATION = 14
_BASIC, _ONE_OBJECT = 1, 4
_LAST_BASIC_OBJECT = 2
_CONFORMITY = 0x82  # regular objects, as a stream or one by one


def identify(request: bytes, texts: "dict[int, str]") -> bytes:
    """Return the reply to a Read Device Identification. `texts` has the objects by id, and all fit one reply."""
    require(len(request) < 2 or request[1] == _READ_IDENTIFICATION, ILLEGAL_FUNCTION)
    require(len(request) == 4 and _BASIC <= request[2] <= _ONE_OBJECT, ILLEGAL_VALUE)
    access, first = request[2], request[3]
    numbers = [number for number in sorted(texts) if access != _BASIC or number <= _LAST_BASIC_OBJECT]
    if access == _ONE_OBJECT:
        require(first in numbers, ILLEGAL_ADDRESS)
        numbers = [first]
    elif first in numbers:  # for an unknown object, the standard starts from the first
        numbers = numbers[numbers.index(first) :]
    reply = request[:3] + bytes((_CONFORMITY, 0, 0, len(numbers)))
    for number in numbers:
        text = texts[number].encode()
        reply += bytes((number, len(text))) + text
    return reply
