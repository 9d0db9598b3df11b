"""The serial protocol's messages and their bytes, as docs/robot-protocol.md describes them."""

import re
import struct
import zlib
from dataclasses import dataclass

VERSION = 2  # the newest. Version 1 has one joint, and every robot speaks it.
MOST_JOINTS = 4
FULL_SCALE = 1000
NO_POSITION = -32768
WRAP = 2**32  # of the robot's clock
_LONGEST_FRAME = 256


@dataclass(frozen=True)
class Hello:
    nonce: int
    version: int = 1


@dataclass(frozen=True)
class Welcome:
    """`joints` gives each movement's joint, from 0. In version 1 they are all 0."""

    nonce: int
    link: int
    now_ms: int
    movements: tuple[str, ...]
    joints: tuple[int, ...]
    version: int


@dataclass(frozen=True)
class Order:
    """A COMMAND frame. `made_ms` is on the robot's clock, and `movement` counts its list from 1.

    In version 2, `further` holds the movement and the speed of each joint after the first.
    """

    link: int
    seq: int
    made_ms: int
    ttl_ms: int
    armed: bool
    movement: int
    speed: int
    further: tuple[tuple[int, int], ...] = ()
    version: int = 1


@dataclass(frozen=True)
class Ack:
    """In version 2, `further` holds the position of each joint after the first."""

    link: int
    seq: int
    now_ms: int
    state: int
    position: int
    further: tuple[int, ...] = ()


@dataclass(frozen=True)
class OtherVersion:
    """An intact frame of a version that we do not speak."""

    version: int


Answer = Welcome | Ack | OtherVersion

_COMMAND = struct.Struct("<IIIH?")
_MOTION = struct.Struct("<BH")
_WELCOME = struct.Struct("<III")
_ACK = struct.Struct("<IIIBh")


def stuffed(content: bytes) -> bytes:
    """COBS, for fewer than 254 bytes as in every frame. The library for it needs a C compiler to install."""
    return b"".join(bytes([len(run) + 1]) + run for run in content.split(b"\0"))


def unstuffed(data: bytes) -> bytes:
    """The reverse, of bytes with no zero among them. What is no COBS gives nothing."""
    runs, at = [], 0
    while at < len(data):
        runs.append(data[at + 1 : at + data[at]])
        at += data[at]
    return b"\0".join(runs) if at == len(data) else b""


def frame(payload: bytes, spoilt: bool = False) -> bytes:
    """Add the CRC, stuff, and delimit. The first zero cuts off whatever a torn frame left behind."""
    return b"\0" + stuffed(payload + struct.pack("<I", zlib.crc32(payload) ^ spoilt << 31)) + b"\0"


def encode(message: Hello | Order, spoilt: bool = False) -> bytes:
    """A `spoilt` command has a wrong CRC, for the check of a robot."""
    if isinstance(message, Hello):
        return frame(struct.pack("<BcI", message.version, b"H", message.nonce))
    head = _COMMAND.pack(message.link, message.seq, message.made_ms, message.ttl_ms, message.armed)
    motions = (_MOTION.pack(*motion) for motion in ((message.movement, message.speed), *message.further))
    return frame(bytes([message.version]) + b"C" + head + b"".join(motions), spoilt)


class FrameReader:
    """Finds the robot's messages in a stream of bytes, skipping whatever is damaged."""

    def __init__(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> list[Answer]:
        *whole, partial = (self._partial + data).split(b"\0")
        self._partial = partial[: _LONGEST_FRAME + 1]
        return [answer for part in whole if (answer := _decode(part))]


def _decode(data: bytes) -> Answer | None:
    content = unstuffed(data) if len(data) <= _LONGEST_FRAME else b""
    payload, crc = content[:-4], content[-4:]
    if len(payload) < 2 or zlib.crc32(payload) != int.from_bytes(crc, "little"):
        return None
    version, letter, body = payload[0], payload[1:2], payload[2:]
    if not 1 <= version <= VERSION:
        return OtherVersion(version)
    n_further, odd = divmod(len(body) - _ACK.size, 2)
    if letter == b"A" and not odd and 0 <= n_further < (MOST_JOINTS if version > 1 else 1):
        link, seq, now_ms, state, position = _ACK.unpack_from(body)
        return Ack(link, seq, now_ms, state, position, struct.unpack_from(f"<{n_further}h", body, _ACK.size))
    if letter == b"W" and len(body) >= _WELCOME.size:
        nonce, link, now_ms = _WELCOME.unpack_from(body)
        entry = rb"(.)([^\0]*)\0" if version > 1 else rb"()([^\0]*)\0"
        entries = re.findall(entry, body[_WELCOME.size :], re.DOTALL)
        names = tuple(name.decode(errors="replace") for _, name in entries)
        joints = tuple(int.from_bytes(joint) for joint, _ in entries)
        if max(joints, default=0) < MOST_JOINTS:
            return Welcome(nonce, link, now_ms, names, joints, version)
    return None
