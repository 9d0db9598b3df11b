"""The serial protocol's messages and their bytes, as docs/robot-protocol.md describes them."""

import struct
import zlib
from dataclasses import astuple, dataclass

from cobs import cobs

VERSION = 1
FULL_SCALE = 1000
_LONGEST_FRAME = 256


@dataclass(frozen=True)
class Hello:
    nonce: int


@dataclass(frozen=True)
class Welcome:
    nonce: int
    link: int
    now_ms: int
    movements: tuple[str, ...]


@dataclass(frozen=True)
class Order:
    """A COMMAND frame. `made_ms` is on the robot's clock, and `movement` counts its list from 1."""

    link: int
    seq: int
    made_ms: int
    ttl_ms: int
    armed: bool
    movement: int
    speed: int


@dataclass(frozen=True)
class Ack:
    link: int
    seq: int
    now_ms: int
    state: int
    position: int


@dataclass(frozen=True)
class OtherVersion:
    """An intact frame of a version that we do not speak."""

    version: int


Answer = Welcome | Ack | OtherVersion

_SENT = {Hello: (b"H", struct.Struct("<I")), Order: (b"C", struct.Struct("<IIIH?BH"))}
_WELCOME = struct.Struct("<III")
_ACK = struct.Struct("<IIIBh")


def frame(payload: bytes) -> bytes:
    """Add the CRC, stuff, and delimit. The leading zero cuts off whatever a torn frame left behind."""
    return b"\0" + cobs.encode(payload + struct.pack("<I", zlib.crc32(payload))) + b"\0"


def encode(message: Hello | Order) -> bytes:
    letter, layout = _SENT[type(message)]
    return frame(bytes([VERSION]) + letter + layout.pack(*astuple(message)))


class Decoder:
    """Finds the robot's messages in a stream of bytes, skipping whatever is damaged."""

    def __init__(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> list[Answer]:
        *whole, partial = (self._partial + data).split(b"\0")
        self._partial = partial[: _LONGEST_FRAME + 1]
        return [answer for stuffed in whole if (answer := _decode(stuffed))]


def _decode(stuffed: bytes) -> Answer | None:
    if len(stuffed) > _LONGEST_FRAME:
        return None
    try:
        content = cobs.decode(stuffed)
    except cobs.DecodeError:
        return None
    payload, crc = content[:-4], content[-4:]
    if len(payload) < 2 or zlib.crc32(payload) != int.from_bytes(crc, "little"):
        return None
    version, letter, body = payload[0], payload[1:2], payload[2:]
    if version != VERSION:
        return OtherVersion(version)
    if letter == b"A" and len(body) == _ACK.size:
        return Ack(*_ACK.unpack(body))
    if letter == b"W" and len(body) >= _WELCOME.size:
        nonce, link, now_ms = _WELCOME.unpack_from(body)
        names = body[_WELCOME.size :].decode(errors="replace").split("\0")[:-1]
        return Welcome(nonce, link, now_ms, tuple(names))
    return None
