"""What the rows of the state machines do, besides setting the state."""

from __future__ import annotations

from gateway.circulation import holds, outbound, recalls, records
from gateway.circulation.dates import same_date
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import LOCAL, PATRON, Cause, Event, Occurrence, StepKind
from storage.records import Arguments

WRITE_OFF = "Write-off"  # as the reason of a cancellation
_OF_A_COPY = ("itemBarcode", "callNumber", "itemLocation")
_CANCELLERS = {
    Event.CANCEL_REQUEST: "INN-Reach",
    Event.OWNING_SITE_CANCEL: "Owning site",
    Event.CANCEL_ITEM_HOLD: "Borrowing site",
    Event.WRITTEN_OFF: WRITE_OFF,
}


def start_afresh(update: TransactionUpdate, event: Occurrence) -> None:
    """A repeated local hold must not keep what described another request, item or patron."""
    txn = update.txn
    stale: list[str] = []
    if event.reopens:
        stale += event.earlier
        txn.cancellation, txn.cancelled_by_gateway = None, False
    if event.reopens or event.earlier.get("itemId") != txn.details["itemId"]:
        txn.book.shelved_at = None
    if event.earlier.get("itemId") != txn.details["itemId"]:
        stale += (*_OF_A_COPY, "title", "author")
    if event.earlier.get("patronId") != txn.details["patronId"]:
        stale += ("patronName", "patronPhone", "patronHomeLibrary", "centralPatronType")
    for name in set(stale) - event.fields.keys():
        txn.details.pop(name, None)


def describe(update: TransactionUpdate, event: Occurrence) -> None:
    txn = update.txn
    if txn.type == PATRON:
        txn.barcode = txn.details.get("itemBarcode") or txn.barcode
    records.describe(txn)


def clear_item(update: TransactionUpdate, event: Occurrence) -> None:
    update.txn.records["item"] |= {"barcode": None, "callNumber": None}
    update.txn.records["holdings"]["callNumber"] = None


def change_item(update: TransactionUpdate, event: Occurrence) -> None:
    txn = update.txn
    txn.details["itemId"] = event.fields["newItemId"]
    if txn.type != PATRON:
        for name in _OF_A_COPY:
            txn.details.pop(name, None)
        txn.book.facts = txn.book.shelved_at = None
        describe(update, event)


def want_hold(update: TransactionUpdate, event: Occurrence) -> None:
    if update.txn.type == LOCAL or not update.txn.hold.unwanted:
        update.txn.hold.wanted = holds.wish(update.txn.type, update.txn.details)


def give_up_hold(update: TransactionUpdate, event: Occurrence) -> None:
    update.txn.hold.wanted, update.txn.hold.unwanted = None, True


def forget_hold(update: TransactionUpdate, event: Occurrence) -> None:
    """An SCSB or vxws hold has ended, which also settles any doubt that it was placed."""
    txn = update.txn
    txn.hold.placed, txn.reply.repeat_until, txn.jobs, txn.tasks = None, 0, [], []


def cancel(update: TransactionUpdate, event: Occurrence) -> None:
    update.txn.hold.wanted = None
    update.txn.cancellation = {
        "reason": _CANCELLERS[event.name],
        "additionalInformation": event.fields.get("reason"),
    }


def depart(update: TransactionUpdate, event: Occurrence) -> None:
    update.txn.hold.wanted, update.txn.book.journey = None, "out"


def expect_book(update: TransactionUpdate, event: Occurrence) -> None:
    update.txn.book.journey = "shipped"


def arrive(update: TransactionUpdate, event: Occurrence) -> None:
    update.txn.book.journey, update.txn.book.shelved_at = "out", update.now


def go_back(update: TransactionUpdate, event: Occurrence) -> None:
    """Our book is home, or the borrowed one has left us."""
    txn = update.txn
    txn.hold.wanted, txn.book.loan, txn.book.journey = None, None, "returned"
    txn.book.recalled_to = txn.book.shelved_at = None
    update.drop_tasks(lambda task: task.cause in (Cause.BOOK_OUT, Cause.DUE_DATE, Cause.UNDONE))
    update.drop_steps(StepKind.CHECKOUT, StepKind.RENEW, StepKind.RECALL, StepKind.CLAIM_RETURNED)


def lend(update: TransactionUpdate, event: Occurrence) -> None:
    """Make the checkout that shipping should have made."""
    update.queue(StepKind.CHECKOUT)


def renew(update: TransactionUpdate, event: Occurrence) -> None:
    """Asking again for the date that was last asked or given is no second renewal."""
    book = update.txn.book
    due, earlier = event.fields["dueDateTime"], event.earlier.get("dueDateTime")
    if update.txn.type == PATRON and book.recalled_to:
        book.recalled_to = due  # the owner's own last word
    if not (earlier and same_date(earlier, due, update.ils)):
        update.queue(StepKind.RENEW, Arguments(due=due))


def demand_return(update: TransactionUpdate, event: Occurrence) -> None:
    update.txn.book.recalled_to = outbound.due_date(update, event)


def recall(update: TransactionUpdate, event: Occurrence) -> None:
    """The lender wants the book back. `consequences` also recalls any loan that begins later."""
    book = update.txn.book
    if book.journey == "returned" or event.repeats:
        return
    demand_return(update, event)
    if book.loan:
        recalls.put_to_the_ils(update)
    elif book.journey != "waiting":
        give_up_hold(update, event)


def claim_returned(update: TransactionUpdate, event: Occurrence) -> None:
    if not event.repeats:
        update.queue(StepKind.CLAIM_RETURNED)


def look_first(update: TransactionUpdate, event: Occurrence) -> None:
    """Staff may have shelved or lent the book since the last look. What follows waits for this."""
    if update.txn.book.awaits_loan:
        update.queue(StepKind.LOOK)


def check_barcode(update: TransactionUpdate, event: Occurrence) -> None:
    if update.txn.barcode and update.txn.barcode != event.earlier.get("itemBarcode"):
        update.queue_question(StepKind.CHECK_BARCODE)


def clear_placeholder(update: TransactionUpdate, event: Occurrence) -> None:
    """The book is no longer ours to lend, so its placeholder must not stay on loan or on hold."""
    check_placeholder_in(update)


def check_placeholder_in(update: TransactionUpdate) -> None:
    txn = update.txn
    if txn.borrowing.placeholder and txn.book.journey in ("shipped", "out"):
        txn.hold.wanted = None
        holds.reconcile(update)  # cancel first, or the checkin would trap the hold
        update.queue(StepKind.CHECKIN)


def turn_up(update: TransactionUpdate, event: Occurrence) -> None:
    """A book that was written off is back, which settles what staff were asked about it."""
    update.txn.book.mishap = update.txn.cancellation = None
    update.drop_tasks(lambda task: task.cause == Cause.BY_HAND and not task.job)


def tell(update: TransactionUpdate, event: Occurrence) -> None:
    update.queue(StepKind.TELL, Arguments(name=event.name, body=outbound.body(update, event)))
