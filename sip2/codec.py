"""Bytes to messages and back, in one peer's encoding, delimiter and terminator. No I/O."""

import re
import string
from dataclasses import dataclass

from . import reader, writer
from .errors import FrameTooLongError
from .message import Message

_ASCII = "".join(map(chr, range(128)))
# The fixed parts use blanks, letters, digits and these four signs.
_NOT_DELIMITERS = frozenset(string.ascii_letters + string.digits + " +-*." + "\0\r\n")


@dataclass(frozen=True, slots=True)
class Codec:
    """How one peer writes SIP2. The protocol negotiates none of this."""

    encoding: str = "cp850"
    delimiter: str = "|"
    terminator: str = "\r"

    def __post_init__(self) -> None:
        try:
            usable = _ASCII.encode(self.encoding, "replace") == _ASCII.encode("ascii")
        except (LookupError, ValueError):
            raise ValueError(f"{self.encoding!r} is not a text encoding") from None
        if not usable:
            raise ValueError(f"SIP2 cannot use {self.encoding}, which does not extend ASCII")
        mark = self.delimiter
        if len(mark) != 1 or not mark.isascii() or mark in _NOT_DELIMITERS:
            raise ValueError(f"the delimiter must be one ASCII sign such as | or ^, not {mark!r}")
        if self.terminator not in ("\r", "\r\n", "\n"):
            raise ValueError(f"the terminator must be CR, CRLF or LF, not {self.terminator!r}")

    def decode(self, frame: bytes) -> Message:
        """Read one frame, with or without its terminator. Raises only `DecodeError`.

        A wrong checksum is not an error here: see the message's `checksum`.
        """
        return reader.read(frame, self.encoding, self.delimiter)

    def encode(
        self,
        message: Message,
        sequence: int | None = None,
        *,
        checksum: bool = False,
        lenient: bool = False,
    ) -> bytes:
        """Write a whole frame. A `sequence` adds AY and AZ; `checksum` alone adds just AZ.

        Display text is bent to fit. An identifier or password that does not fit raises
        `EncodeError`, unless `lenient`: that is for replies, which only echo them.
        """
        frame = writer.write(message, self.encoding, self.delimiter, lenient)
        if sequence is not None or checksum:
            resend = message.command in ("96", "97")  # these never carry a sequence number
            frame = writer.add_checksum(frame, None if resend else sequence)
        return frame + self.terminator.encode()

    def _why_checksum_fails(self, frame: bytes) -> str | None:
        """Peers that add up characters disagree only about frames that are not plain ASCII."""
        if frame.isascii():
            return None
        return f"it has letters outside ASCII, so the peer's encoding may not be {self.encoding}"

    def mask(self, frame: bytes) -> str:
        """A frame's text, less its terminator, with the passwords (CO, AC, AD) hidden."""
        return reader.mask(frame, self.encoding, self.delimiter)


class FrameSplitter:
    """Cuts a byte stream into frames, the same however the stream was chunked."""

    _ENDS = {  # noqa: RUF012
        "\r": re.compile(b"\r"),
        "\r\n": re.compile(b"\r"),  # the LF then leads the next frame, where the reader drops it
        "\n": re.compile(b"\n"),
        None: re.compile(b"[\r\n]"),
    }

    def __init__(self, terminator: str | None = "\r", max_size: int = 1 << 20) -> None:
        self.terminator = terminator
        """None cuts at both CR and LF. It may be changed between frames."""
        self.max_size = max_size
        self._buffer = bytearray()
        self._scanned = 0

    @property
    def pending(self) -> bytes:
        """What was fed and not yet taken as a frame."""
        return bytes(self._buffer)

    def __len__(self) -> int:
        return len(self._buffer)

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def clear(self) -> None:
        self._buffer.clear()
        self._scanned = 0

    def next_frame(self) -> bytes | None:
        """The next whole frame, with the byte that ended it; None until there is one."""
        found = self._ENDS[self.terminator].search(self._buffer, self._scanned)
        size = found.start() if found else len(self._buffer)
        if size > self.max_size:
            raise FrameTooLongError(f"a frame is longer than {self.max_size} bytes")
        if found is None:
            self._scanned = size
            return None
        frame = bytes(self._buffer[: size + 1])
        del self._buffer[: size + 1]
        self._scanned = 0
        return frame
