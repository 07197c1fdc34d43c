"""What the rows of the state machines do, besides setting the state."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gateway.circulation import holds, outbound, records
from gateway.circulation.terms import LOCAL, PATRON, Cause, Event, Kind, local_day

if TYPE_CHECKING:
    from gateway.circulation.change import Change

_OF_A_COPY = ("itemBarcode", "callNumber", "itemLocation")
_CANCELLERS = {
    "cancelrequest": "INN-Reach",
    "owningsitecancel": "Owning site",
    "cancelitemhold": "Borrowing site",
}


def start_afresh(change: Change, event: Event) -> None:
    """A repeated local hold must not keep what described another request, item or patron."""
    txn = change.txn
    stale: list[str] = []
    if event.reopens:
        stale += event.earlier
        txn.cancellation = None
    if event.earlier.get("itemId") != txn.details["itemId"]:
        stale += (*_OF_A_COPY, "title", "author")
    if event.earlier.get("patronId") != txn.details["patronId"]:
        stale += ("patronName", "patronPhone", "patronHomeLibrary", "centralPatronType")
    for name in set(stale) - event.fields.keys():
        txn.details.pop(name, None)


def describe(change: Change, event: Event) -> None:
    txn = change.txn
    if txn.type == PATRON:
        txn.barcode = txn.details.get("itemBarcode")
    records.describe(txn)


def clear_item(change: Change, event: Event) -> None:
    change.txn.records["item"] |= {"barcode": None, "callNumber": None}
    change.txn.records["holdings"]["callNumber"] = None


def change_item(change: Change, event: Event) -> None:
    txn = change.txn
    txn.details["itemId"] = event.fields["newItemId"]
    if txn.type != PATRON:
        for name in _OF_A_COPY:
            txn.details.pop(name, None)
        describe(change, event)


def want_hold(change: Change, event: Event) -> None:
    if change.txn.type == LOCAL or not change.txn.unwanted:
        change.txn.wants = holds.wish(change.txn.type, change.txn.details)


def give_up_hold(change: Change, event: Event) -> None:
    change.txn.wants, change.txn.unwanted = None, True


def forget_hold(change: Change, event: Event) -> None:
    """An SCSB or vxws hold has ended, which also settles any doubt that it was placed."""
    txn = change.txn
    txn.hold, txn.repeat_until, txn.jobs, txn.tasks = None, 0, [], []


def cancel(change: Change, event: Event) -> None:
    change.txn.wants = None
    change.txn.cancellation = {
        "reason": _CANCELLERS[event.name],
        "additionalInformation": event.fields.get("reason"),
    }


def depart(change: Change, event: Event) -> None:
    change.txn.wants, change.txn.journey = None, "out"


def expect_book(change: Change, event: Event) -> None:
    change.txn.journey = "shipped"


def arrive(change: Change, event: Event) -> None:
    change.txn.journey = "out"


def go_back(change: Change, event: Event) -> None:
    """Our book is home, or the borrowed one has left us."""
    txn = change.txn
    txn.wants, txn.loan, txn.journey = None, None, "returned"
    change.drop_tasks(lambda task: task.cause in (Cause.BOOK_OUT, Cause.DUE_DATE, Cause.UNDONE))
    change.drop_steps(Kind.CHECKOUT, Kind.RENEW, Kind.RECALL, Kind.CLAIM_RETURNED)


def return_if_unwanted(change: Change, event: Event) -> None:
    if change.txn.unwanted:
        change.fire("returnuncirculated")


def lend(change: Change, event: Event) -> None:
    """Make the checkout that shipping should have made."""
    change.queue(Kind.CHECKOUT)


def renew(change: Change, event: Event) -> None:
    """Asking again for the date that was last asked or given is no second renewal."""
    due, earlier = event.fields["dueDateTime"], event.earlier.get("dueDateTime")
    if not earlier or local_day(earlier, change.ils) != local_day(due, change.ils):
        change.queue(Kind.RENEW, due=due)


def recall(change: Change, event: Event) -> None:
    if change.txn.journey in ("shipped", "out"):
        if not change.txn.loan:
            give_up_hold(change, event)
        change.queue(Kind.RECALL, due=event.fields["dueDateTime"])


def claim_returned(change: Change, event: Event) -> None:
    change.queue(Kind.CLAIM_RETURNED)


def look_for_loan(change: Change, event: Event) -> None:
    """The desk may have lent the book since the watcher last looked."""
    if change.txn.journey in ("shipped", "out") and not change.txn.loan:
        change.queue(Kind.LOOK)


def check_barcode(change: Change, event: Event) -> None:
    if change.txn.barcode and change.txn.barcode != event.earlier.get("itemBarcode"):
        change.queue(Kind.CHECK_BARCODE)


def clear_placeholder(change: Change, event: Event) -> None:
    """The lender has the book, so its placeholder must not stay on loan here."""
    txn = change.txn
    if txn.placeholder and txn.journey in ("shipped", "out"):
        txn.wants = None
        holds.reconcile(change)  # cancel first, or the checkin would trap the hold
        change.queue(Kind.CHECKIN)


def tell(change: Change, event: Event) -> None:
    change.queue(Kind.TELL, name=event.name, body=outbound.body(change, event))
