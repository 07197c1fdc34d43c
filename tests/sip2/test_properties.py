from datetime import datetime

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pysip2.codec import decode_message

import sip2
from sip2.fields import Coded, Date, Flag, Number, Repeated
from sip2.message import BY_COMMAND
from tests.sip2.peers import SAMPLES

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)
codecs = st.builds(
    sip2.Codec,
    st.sampled_from(["cp850", "latin-1", "utf-8"]),
    st.sampled_from("|^\x1f"),
    st.sampled_from(["\r", "\r\n", "\n"]),
)
words = st.text("AYZBO019 &é", max_size=12)
frames = st.sampled_from([sample["frame"] for sample in SAMPLES])


def values_for(field):
    if isinstance(field, Coded):
        return words
    if isinstance(field, Repeated):
        return st.lists(words, max_size=3).map(tuple)
    if isinstance(field.kind, Flag):
        return st.booleans()
    if isinstance(field.kind, Date):
        return st.datetimes(datetime(1, 1, 1)).map(lambda moment: moment.replace(microsecond=0))
    if isinstance(field.kind, Number):
        return st.integers(0, 10**field.kind.width - 1)
    return st.from_regex(field.kind.fits.__self__, fullmatch=True)


@st.composite
def damaged(draw):
    frame = draw(frames)
    start = draw(st.integers(0, len(frame)))
    return frame[:start] + draw(st.binary(max_size=4)) + frame[start + draw(st.integers(0, 20)) :]


@pytest.mark.parametrize("cls", BY_COMMAND.values())
@settings(seeded, max_examples=12)
@given(data=st.data(), codec=codecs, sequence=st.none() | st.integers(0, 9))
def test_every_message_survives_a_round_trip(cls, data, codec, sequence):
    fields = cls._layout.by_name
    names = [name for name in fields if cls.command not in ("94", "96") or name == "ok"]
    values = {name: data.draw(values_for(fields[name])) for name in names}
    message = cls(**values)
    back = codec.decode(codec.encode(message, sequence))
    assert back == message
    assert {name: getattr(back, name) for name in values} == values
    assert back.checksum == ("none" if sequence is None else "ok")
    if cls.command[0] != "8" and values.get("hold_type") != "0":
        assert decode_message(sip2.Codec().encode(message, 1)).checksum


@seeded
@given(text=st.text(st.characters(), max_size=300), codec=codecs)
def test_no_display_text_can_add_a_field(text, codec):
    frame = codec.encode(sip2.HoldResponse(title=text, screen_messages="end"), 1)
    assert [code for code, _ in codec.decode(frame).fields] == ["AO", "AA", "AJ", "AF"]
    plain = frame.rstrip(b"\r\n") + b"\r"
    theirs = decode_message(plain, encoding=codec.encoding, field_delimiter=codec.delimiter)
    assert theirs.message.screen_message == ("end",)


@seeded
@given(sent=st.lists(frames, max_size=5), cuts=st.lists(st.integers(0, 600)))
def test_any_split_of_a_stream_reads_the_same(sent, cuts):
    stream, splitter, found = b"".join(sent), sip2.FrameSplitter(), []
    for start, end in zip([0, *sorted(cuts)], [*sorted(cuts), None], strict=True):
        splitter.feed(stream[start:end])
        found += iter(splitter.next_frame, None)
    assert found == [frame + b"\r" for frame in stream.split(b"\r")[:-1]]


def survives(frame, codec):
    """Whatever is read can be shown, refused, and relayed as one whole frame."""
    assert isinstance(codec.mask(frame), str)
    try:
        message = codec.decode(frame)
    except sip2.DecodeError:
        return
    assert type(message).__name__ in repr(message)
    for name in message._layout.by_name:
        assert isinstance(getattr(message, name), str | int | tuple | datetime | None)
    if isinstance(message, sip2.Request):
        assert codec.decode(codec.encode(sip2.refusal(message), lenient=True))
    if message.command in ("15", "87") and message.hold_mode not in ("+", "-", "*"):
        return
    relayed = codec.encode(message.standard(), 3, lenient=True)
    assert b"\r" not in relayed.removesuffix(codec.terminator.encode())
    back = codec.decode(relayed)
    assert (back.command, back.checksum, back.short_fixed) == (message.command, "ok", False)
    assert [code for code, _ in back.fields] == [code for code, _ in message._repaired().fields]


@settings(seeded, max_examples=600)
@given(frame=damaged() | st.binary(), codec=codecs)
@example(frame=b"97AZFEF5\r", codec=sip2.Codec())
def test_no_bytes_crash_the_reader(frame, codec):
    survives(frame, codec)
