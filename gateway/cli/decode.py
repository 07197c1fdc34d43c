"""`sip2-gateway decode`: explain SIP2 frames."""

import json
import re
import sys
from collections.abc import Iterator
from datetime import datetime

import click

import sip2

# LF can stand inside a value. It parts pasted frames only where a frame follows it.
_LF_BEFORE_FRAME = re.compile(
    rb"\n(?=\s*(?:9[349]\d|98[YN]|9[67](?:AZ|\s|\Z)|82[01]|\d\d[ -~]{0,17}\d{8}[ -~]{4}\d{6}))"
)
_CHECKSUMS = {
    "ok": "correct",
    "chars": "correct only over characters, not bytes",
    "bad": "WRONG",
}
_STATUSES = (
    "unknown item,other,on order,available,charged,charged and not yet recallable,in process,"
    "recalled,on the hold shelf,waiting to be reshelved,in transit,claimed returned,lost,missing"
)
_MEANINGS = {
    "circulation_status": {f"{n:02}": text for n, text in enumerate(_STATUSES.split(","))},
    "hold_mode": {"+": "add", "-": "delete", "*": "change"},
    "hold_type": {"1": "other", "2": "any copy", "3": "this copy", "4": "any copy at one branch"},
    "alert_type": {
        "01": "hold here",
        "02": "hold at another branch",
        "03": "interlibrary-loan hold",
        "04": "send to another branch",
    },
}


@click.command("decode")
@click.option("--encoding", default="cp850", show_default=True, help="The frames' encoding.")
@click.option("--delimiter", default="|", show_default=True, help="What ends each field.")
@click.option("--json", "as_json", is_flag=True, help="A JSON line per frame, passwords and all.")
def decode(encoding: str, delimiter: str, as_json: bool) -> None:
    """Explain the SIP2 frames on standard input."""
    try:
        codec = sip2.Codec(encoding, delimiter)
    except ValueError as problem:
        raise click.UsageError(str(problem)) from None
    for frame in _frames(sys.stdin.buffer.read()):
        if as_json:
            click.echo(json.dumps(_facts(codec, frame)))
        elif frame.strip(b"\0 \t\n"):
            click.echo("\n".join(_explain(codec, frame)) + "\n")


def _frames(data: bytes) -> Iterator[bytes]:
    if b"\r" not in data:  # pasted, or saved by an editor: a frame to a line
        yield from (line for line in data.split(b"\n") if line.strip())
        return
    *ended, rest = data.split(b"\r")
    for chunk in [*ended, rest] if rest.strip(b"\0 \t\n") else ended:
        parts = [part for part in _LF_BEFORE_FRAME.split(chunk) if part.strip()]
        yield from parts or [b""]


def _facts(codec: sip2.Codec, frame: bytes) -> dict[str, object]:
    try:
        message = codec.decode(frame)
    except sip2.DecodeError as problem:
        return {"error": problem.kind}
    fields: dict[str, list[str]] = {}
    for code, value in message.fields:
        fields.setdefault(code, []).append(value)
    facts: dict[str, object] = {
        "fixed": message.fixed,
        "fields": fields,
        "sequence": message.sequence,
        "checksum": message.checksum,
    }
    if message.short_fixed:
        facts["short_fixed"] = True
    if message.extra:
        facts["extra"] = message.extra
    return facts


def _explain(codec: sip2.Codec, frame: bytes) -> Iterator[str]:
    try:
        checksum = codec.decode(frame).checksum
    except sip2.DecodeError as problem:
        # The text itself is left out: it could be the password of a telnet-style login.
        yield f"Not a message ({len(frame)} bytes): {problem}"
        return
    # Explaining the masked frame hides a password even where it does not read as a field.
    wide = sip2.Codec("utf-8", codec.delimiter)
    message = wide.decode(codec.mask(frame).encode("utf-8", "replace"))

    yield f"{message.command} {re.sub('(?<=[a-z])(?=[A-Z])', ' ', type(message).__name__)}"
    for name, text in message.fixed.items():
        yield _line(message, "", name, text)
    if message.short_fixed:
        yield "     The fixed part is too short, so some of its fields are unknown."
    if message.extra:
        yield _line(message, "", "extra text", message.extra)
    for code, text in message.fields:
        yield _line(message, code, message.name_of(code) or "(extension)", text)
    if message.sequence is not None:
        yield _line(message, "AY", "sequence", str(message.sequence))
    if checksum != "none":
        yield _line(message, "AZ", "checksum", _CHECKSUMS[checksum])


def _line(message: sip2.Message, code: str, name: str, text: str) -> str:
    value = getattr(message, name, None)
    if isinstance(value, bool):
        meaning = "yes" if value else "no"
    elif isinstance(value, datetime):
        meaning = value.isoformat(" ")
    else:
        meaning = _MEANINGS.get(name, {}).get(text, "")
    # Quoting shows blanks, and keeps control characters away from the terminal.
    shown = text if text and text.isprintable() and text == text.strip() else repr(text)
    return f"  {code:2} {name.replace('_', ' '):24} {shown}" + (f"  ({meaning})" if meaning else "")
