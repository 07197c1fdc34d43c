"""What a waiting caller asks for, and what it is told."""

from __future__ import annotations

from attrs import Factory, frozen

from gateway.circulation.vocabulary import Exchanges, StepKind
from gateway.ils.interface import Answer


@frozen(kw_only=True)
class Request:
    source: str
    kind: StepKind
    ils: str
    item: str
    patron: str = ""
    pickup: str = ""  # the caller's code
    expires: float | None = None
    bib_id: str = ""
    note: str = ""
    tracking_id: str = ""
    description: dict[str, str] = Factory(dict)  # title, author, callNumber
    call: str = ""  # as it came, for the history


@frozen
class Result:
    success: bool
    message: str
    answer: Answer | None = None
    exchanges: Exchanges = ()
    repeat: bool = False  # the answer is an earlier request's
    tracking_id: str | None = None  # set when the hold began in the ILS itself


def unsettled(why: str, exchanges: Exchanges = ()) -> Result:
    message = (
        f"Outcome unknown: {why}. The request will not be sent again until the gateway,"
        " or library staff, have settled whether it took effect."
    )
    return Result(False, message, None, exchanges)
