"""Messages as bytes: a versioned header, then typed MessagePack. Nothing is ever evaluated."""

import struct
from typing import Annotated, Any, Generic, Self, TypeVar

import msgspec
import numpy as np

from bahw.arrays import Complex

VERSION = 1
_MAGIC = b"bahw"
_HEADER = struct.Struct(">4sHQ")  # magic, version, sequence number: the same in every version

MessageT = TypeVar("MessageT")


class MalformedError(ValueError):
    """The bytes are not a message."""


class VersionError(MalformedError):
    """The sender speaks another version of the protocol."""

    def __init__(self, version: int, sequence: int) -> None:
        super().__init__(f"protocol version {version}")
        self.version = version
        self.sequence = sequence


class Message(
    msgspec.Struct, frozen=True, tag=True, forbid_unknown_fields=True, omit_defaults=True
):
    """Base of everything that is sent. The class name is the tag."""


class Matrix(Message, frozen=True):
    """Finite complex64 values, little-endian, row by row."""

    rows: Annotated[int, msgspec.Meta(ge=1, le=32)]
    data: bytes

    def __post_init__(self) -> None:
        if not self.data or len(self.data) % (8 * self.rows):
            raise ValueError(f"{len(self.data)} bytes do not make {self.rows} rows")
        if not np.isfinite(np.frombuffer(self.data, "<f4")).all():
            raise ValueError("a value is NaN or infinite")

    @classmethod
    def of(cls, values: Complex) -> Self:
        return cls(len(values), values.astype("<c8", copy=False).tobytes())

    @property
    def values(self) -> Complex:
        """Read-only [row, column]."""
        return np.frombuffer(self.data, "<c8").reshape(self.rows, -1)


def header(sequence: int) -> bytes:
    """Alone, it answers a peer of another version, which learns ours from it."""
    return _HEADER.pack(_MAGIC, VERSION, sequence)


def encode(sequence: int, message: object) -> bytes:
    return header(sequence) + msgspec.msgpack.encode(message)


class Decoder(Generic[MessageT]):
    """Accepts the members of one union of messages and nothing else."""

    def __init__(self, messages: Any) -> None:
        self._decoder: msgspec.msgpack.Decoder[MessageT] = msgspec.msgpack.Decoder(messages)

    def decode(self, data: bytes) -> tuple[int, MessageT]:
        """The sequence number and the message."""
        if len(data) < _HEADER.size or not data.startswith(_MAGIC):
            raise MalformedError("no bahw header")
        _, version, sequence = _HEADER.unpack_from(data)
        if version != VERSION:
            raise VersionError(version, sequence)
        try:
            return sequence, self._decoder.decode(memoryview(data)[_HEADER.size :])
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            raise MalformedError(str(error)) from error
