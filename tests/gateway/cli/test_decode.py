import json

import pytest
from click.testing import CliRunner

from gateway.cli.decode import decode
from tests.sip2.peers import SAMPLES, D


def run(data, *options):
    result = CliRunner().invoke(decode, options, input=data, catch_exceptions=False)
    assert result.exit_code == 0
    return result.output


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: sample["id"])
def test_every_sample(sample):
    options = "--encoding", sample["encoding"], "--delimiter", sample["delimiter"]
    assert json.loads(run(sample["frame"], "--json", *options)) == sample["expect"]
    readable = run(sample["frame"], *options)
    assert "s3cret" not in readable and "4821" not in readable
    assert "error" in sample["expect"] or readable.startswith(sample["command"])


def test_a_stream_of_samples():
    alike = [s for s in SAMPLES if (s["encoding"], s["delimiter"]) == ("cp850", "|")]
    lines = run(b"".join(sample["frame"] for sample in alike), "--json").splitlines()
    assert [json.loads(line) for line in lines] == [sample["expect"] for sample in alike]


@pytest.mark.parametrize("ends", [(b"\n", b"\n"), (b"\r\n", b"\r\n"), (b"\n", b"\r"), (b"\n", b"")])
def test_pasted_frames(ends):
    lines = run(b"941" + ends[0] + b"17" + D + b"AOM|AB31|" + ends[1], "--json").splitlines()
    assert [json.loads(line)["fields"] for line in lines] == [{}, {"AO": ["M"], "AB": ["31"]}]


def test_the_readable_form():
    lines = run(b"1804000120260312    101500AB31|AJCaf\x82\x1b|ZZ|AY1AZ0000\r").splitlines()
    assert [" ".join(line.split()) for line in lines if line] == [
        "18 Item Information Response",
        "circulation status 04 (charged)",
        "security marker 00",
        "fee type 01",
        "transaction date 20260312 101500 (2026-03-12 10:15:00)",
        "AB item id 31",
        r"AJ title 'Café\x1b'",
        "ZZ (extension) ''",
        "AY sequence 1",
        "AZ checksum WRONG",
    ]


def test_a_password_stays_hidden_with_the_wrong_delimiter_or_in_a_telnet_login():
    assert "s3cret" not in run(b"9300CNk^COs3cret^\rkiosk\rs3cret\r")


def test_a_bad_option_is_named():
    result = CliRunner().invoke(decode, ["--encoding", "klingon"], input=b"")
    assert result.exit_code == 2 and "klingon" in result.output
