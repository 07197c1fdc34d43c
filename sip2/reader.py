"""Read frames tolerantly: real servers and kiosks bend every rule of the standard."""

import re
from functools import cache

from .errors import DecodeError
from .fields import CURRENCY, PASSWORD_CODES
from .message import BY_COMMAND, CODE, MASK, Checksum, Layout, Message, Pair
from .messages import ItemInformationResponse, VoyagerItemInformationResponse

_LEADING_JUNK = re.compile(rb"[^A-Za-z0-9]*")
_USUAL_TRAILER = re.compile(rb"AY(\d)AZ([0-9A-F]{4})")
_ANY_TRAILER = re.compile(rb"(?:AY(\d\d?))?AZ {0,4}([0-9A-Fa-f]{1,4})\Z|AY(\d)\Z")
_LONGEST_TRAILER = 14
_DATE = re.compile(r"\d{8}.{4}\d{6}", re.ASCII | re.DOTALL)
_VOYAGER_18 = re.compile(r"18\d{15}[ 0A-Z]{4}\d{6}", re.ASCII)
_PASSWORD_CODE = "(?:" + "|".join(sorted(PASSWORD_CODES)) + ")"
_MAY_HOLD_PASSWORD = re.compile(_PASSWORD_CODE.encode())
_PASSWORD_ANYWHERE = re.compile(rf"(?<![A-Za-z]){_PASSWORD_CODE}(?=.)", re.DOTALL)


def read(frame: bytes, encoding: str, delimiter: str) -> Message:
    frame = clean(frame)
    cls = BY_COMMAND.get(frame[:2].decode("latin-1"))
    if cls is None:
        raise _unreadable(frame)
    end, sequence, stated = _find_trailer(frame, cls._layout, delimiter)
    is_ascii = frame.isascii()
    text = frame[:end].decode("ascii" if is_ascii else encoding, "replace")
    if cls is ItemInformationResponse and _VOYAGER_18.match(text):
        cls = VoyagerItemInformationResponse

    message = object.__new__(cls)
    layout = cls._layout
    if layout.well_formed(text, 2):
        start = 2 + layout.width
        message._fixed_text = text[2:start]
    else:
        message._fixed_text, start = _cut_fixed(text, layout, delimiter)

    rest = text[start:]
    fields = _field_pattern(delimiter).findall(delimiter + rest)
    # Usually every piece is a field, and a delimiter ends the last.
    if rest and (rest[-1] != delimiter or len(fields) != rest.count(delimiter)):
        fields, message.extra = _split_odd_fields(rest, delimiter)
    message.fields = fields
    message.sequence = sequence
    if stated is not None:
        message.checksum = _verify(frame[: frame.rindex(b"AZ") + 2], stated, encoding)
    return message


def clean(frame: bytes) -> bytes:
    """Drop the terminator, NULs, and whatever a telnet client or the last CRLF left in front."""
    if 0 in frame:
        frame = frame.replace(b"\0", b"")
    if not frame[:1].isalnum():
        frame = _LEADING_JUNK.sub(b"", frame, count=1)
    return frame.rstrip(b"\r\n")


def mask(frame: bytes, encoding: str, delimiter: str) -> str:
    frame = clean(frame)
    if frame.isascii() and not _MAY_HOLD_PASSWORD.search(frame):
        return frame.decode("ascii")
    cls = BY_COMMAND.get(frame[:2].decode("latin-1"))
    end = _find_trailer(frame, cls._layout, delimiter)[0] if cls else len(frame)
    text, trailer = frame[:end].decode(encoding, "replace"), frame[end:].decode("ascii")
    start = _cut_fixed(text, cls._layout, delimiter)[1] if cls else 0

    pieces: list[str] = []
    hiding = False
    for piece in text[start:].split(delimiter):
        if hiding and piece and not CODE.match(piece):
            continue  # the rest of a password that holds the delimiter
        hiding = piece[:2] in PASSWORD_CODES or (hiding and not piece)
        pieces.append(piece[:2] + MASK if hiding and piece[2:] else piece)
    if cls is None or len(pieces) == 1 or not CODE.match(pieces[0]):
        # An unknown layout or the wrong delimiter: a password could start anywhere.
        found = _PASSWORD_ANYWHERE.search(pieces[0])
        if found:
            pieces[0] = pieces[0][: found.end()] + MASK
    return text[:start] + delimiter.join(pieces) + trailer


def _unreadable(frame: bytes) -> DecodeError:
    if not frame:
        return DecodeError("empty", "the frame is empty")
    if len(frame) > 1 and frame[:2].isdigit():
        return DecodeError("unknown-command", f"{frame[:2].decode()} is not a SIP2 command")
    return DecodeError("not-sip", "the text does not start with a two-digit SIP2 command")


def _find_trailer(
    frame: bytes, layout: Layout, delimiter: str
) -> tuple[int, int | None, int | None]:
    """Where the trailer starts, its sequence number and its checksum."""
    size = len(frame)
    if found := _USUAL_TRAILER.match(frame, size - 9):
        return size - 9, int(found[1]), int(found[2], 16)
    found = _ANY_TRAILER.search(frame, max(2, size - _LONGEST_TRAILER))
    if found is None:
        return size, None, None
    start = found.start()
    # Half a trailer could as well be the end of a barcode, unless a field could start there.
    if not found[1] and start != 2 + layout.width and frame[start - 1] != ord(delimiter):
        return size, None, None
    sequence = found[1] or found[3]
    return start, int(sequence) if sequence else None, int(found[2], 16) if found[2] else None


def _verify(covered: bytes, stated: int, encoding: str) -> Checksum:
    if (sum(covered) + stated) & 0xFFFF == 0:
        return "ok"
    # Some peers add up characters instead of bytes. Asking again would bring the same.
    if (sum(map(ord, covered.decode(encoding, "replace"))) + stated) & 0xFFFF == 0:
        return "chars"
    return "bad"


def _cut_fixed(text: str, layout: Layout, delimiter: str) -> tuple[str, int]:
    """The fixed fields that can be trusted, and where the coded ones start."""
    full = 2 + layout.width
    end = min(full, len(text))
    if (at := text.find(delimiter, 2, end)) >= 0:
        end = at
    # A code may start on the last character. A currency only looks like one.
    limit = end + 1
    if layout.fixed and layout.fixed[-1].kind is CURRENCY and CURRENCY.fits(text, full - 3, full):
        limit = min(limit, full - 2)
    if found := layout.early_code.search(text, 2, limit):
        end = found.start()
    if end == full:
        return text[2:full], full
    start = _first_code(text, end, layout, delimiter)
    if layout.date and not _DATE.match(text, 2 + layout.date.start, end):
        return "", start  # something before the date is missing, so no position can be trusted
    kept = max((field.end for field in layout.fixed if 2 + field.end <= end), default=0)
    return text[2 : 2 + kept], start


def _first_code(text: str, cut: int, layout: Layout, delimiter: str) -> int:
    """A delimiter may have cut the fixed part in two, so that its rest leads the first field."""
    at = cut
    for piece in text[cut:].split(delimiter):
        if piece[:2] in layout.by_code:
            break
        found = layout.early_code.search(piece)
        if found and (not CODE.match(piece) or _DATE.search(piece, 0, found.start())):
            return at + found.start()
        if CODE.match(piece):
            break
        at += len(piece) + 1
    return cut


@cache
def _field_pattern(delimiter: str) -> re.Pattern[str]:
    mark = re.escape(delimiter)
    return re.compile(f"{mark}({CODE.pattern})([^{mark}]*)")


def _split_odd_fields(text: str, delimiter: str) -> tuple[list[Pair], str]:
    """A piece with no code belongs to the value before it, which held the delimiter."""
    groups: list[list[str]] = [[]]
    for piece in text.split(delimiter):
        if CODE.match(piece):
            groups.append([piece])
        elif piece:
            groups[-1].append(piece)
    extra, *fields = [delimiter.join(group) for group in groups]
    return [(field[:2], field[2:]) for field in fields], extra
