"""What the history keeps of each kind of exchange."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from storage.records import Reply, Transaction
from storage.trimming import trim_answer, trim_exchanges

DATE = "20270115    090000"
ASK = f"63001{DATE}  Y       AOPUL|AA21001|AC|AD***|AY1AZF00D"
PERSON = "AESample, Pat|BD1 Elm St|BEpat@example.org|BF555 0100|PB19800101|XIextra|"


def transaction(**fields):
    known = {"id": 1, "source": "lakes", "tracking_id": "t", "type": "LOCAL", "ils": "PUL"}
    return Transaction(**known, created_at=0, barcode="31001", patron="21001", **fields)


def trimmed(sent, received):
    (once,) = trim_exchanges(transaction(), [(sent, received)])
    assert trim_exchanges(transaction(), [once]) == (once,)
    return once


@pytest.mark.parametrize("mark", "|^")
@pytest.mark.parametrize(
    "fixed",
    [
        f"64              001{DATE}000100000002000000000000",
        "64Y  Y          00020270115 EST090000    0000    0000        ",
        "24              00120270115   Z090000",
    ],
)
def test_a_patron_s_record_keeps_its_verdict_and_this_book(fixed, mark):
    lists = "AU31002|AU31001|AS310011|AS3 1001|AVDivorce law $2|CD31001 Tides|"
    whole = f"{fixed}{PERSON}AOPUL|AA21001|BLY|{lists}BV2.00|PA20300101|AFHello|AY1AZBEEF"
    kept = f"{fixed}AOPUL|AA21001|BLY|AU31001|AS3 1001|CD31001 Tides|PA20300101|AFHello|AY1AZBEEF"
    ask = ASK.replace("|", mark)
    assert trimmed(ask, whole.replace("|", mark)) == (ask, kept.replace("|", mark))


def test_a_step_keeps_its_book_and_names_no_other_reader():
    ask = f"09N{DATE}{DATE}APMAIN|AOPUL|AB31001|AC|"
    reply = f"101YNY{DATE}AOPUL|AB31001|AJTides|AA21001|CV01|"
    assert trimmed(ask, f"{reply}CY29999|DAOther, Reader|{PERSON}") == (ask, f"{reply}CY***|")
    theirs = f"11NN{DATE}{DATE}AOPUL|AA29999|AB31001|"
    assert trimmed(theirs, "") == (theirs.replace("29999", "***"), "")


@pytest.mark.parametrize(
    ("whole", "kept"),
    [
        (("GET /users/7?expand=loans", "HTTP 200"), None),
        (
            ("GET /users/7", 'HTTP 200 {"name": "Pat", "status": "ACTIVE"}'),
            ("GET /users/7", "HTTP 200"),
        ),
        (("PUT /hold <a>Pat</a>", "HTTP 200 <user>Pat</user>"), ("PUT /hold", "HTTP 200")),
        (
            ("POST /requests", 'HTTP 422 {"errors": [{"message": "No", "user": "Pat"}]}'),
            ("POST /requests", 'HTTP 422 {"errors":[{"message":"No"}]}'),
        ),
        (
            ('PUT /localhold/t {"itemId":"i1","patronName":"Pat","patronPhone":"5"}', "200"),
            ('PUT /localhold/t {"itemId":"i1"}', "200"),
        ),
        (("PUT /hold?patron=7 {'comment': 'Pat'}", ""), ("PUT /hold?patron=7", "")),
        (('POST /recall/t {"dueDateTime":1}', '200 {"status": "ok", "errors": []}'), None),
        (("POST /recall/t", "404 <html>Not Found</html>"), None),
        (("PUT /recall/t", "400 Unexpected state {A}"), None),
    ],
)
def test_a_call_over_http(whole, kept):
    assert trimmed(*whole) == (kept or whole)


def test_an_answer_that_is_kept_for_a_repeat():
    fields = {"AA": "21001", "AJ": "Tides", "BR": "2"}
    txn = transaction(reply=Reply(answer={"fields": fields | {"AE": "Pat", "BE": "a@b"}}))
    assert (trim_answer(txn), txn.reply.answer) == (True, {"fields": fields})
    assert not trim_answer(txn) and not trim_answer(transaction())


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.text('0126 YNZ|^AB{}[]"<é'), st.text('0246 YNZ|^ABO{}[]":<é'))
def test_whatever_comes_first_an_address_goes(sent, start):
    trim_exchanges(transaction(), [(sent, start)])
    assert "Elm" not in trim_exchanges(transaction(), [(ASK, f"{start}|BD1 Elm St|")])[0][1]
