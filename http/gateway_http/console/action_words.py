"""What the console calls each action, what it warns of, and which fields it asks for."""

from __future__ import annotations

from attrs import frozen

FIELDS = {
    "itemBarcode": "Barcode on the book",
    "callNumber": "Call number",
    "newItemId": "Record id of the other copy",
    "reason": "Reason",
    "text": "Note",
    "card": "Number of the new card",
    "dueDateTime": "Due date",
    "claimsReturnedDate": "Day on which the patron says it was returned",
}


@frozen
class Action:
    label: str
    effect: str = ""  # one that has this is confirmed on a page of its own
    asks: tuple[str, ...] = ()
    grave: bool = False


ACTIONS = {
    "itemshipped": Action("Ship", asks=("dueDateTime",)),
    "itemreceived": Action("Receive", asks=("itemBarcode",)),
    "receiveunshipped": Action(
        "Receive unannounced",
        "The lender has not said that this book was shipped. This checks it in for the hold"
        " shelf, and tells the lender that it is here.",
        ("itemBarcode", "callNumber"),
    ),
    "checkout": Action("Check out to patron"),
    "localcheckout": Action("Check out to patron"),
    "borrowerrenew": Action(
        "Renew",
        "This renews the loan in the ILS and tells the lender the new due date. If you give one,"
        " the lender is told that date, even where the ILS sets another.",
        ("dueDateTime",),
    ),
    "intransit": Action(
        "Return to lender", "This ends any loan, and tells the lender that the book is on its way."
    ),
    "returnuncirculated": Action(
        "Return unused",
        "This cancels the patron's hold, and tells the lender that the book is on its way.",
        grave=True,
    ),
    "finalcheckin": Action(
        "Check in and close",
        "Do this only with the book in hand. It ends the loan and the request.",
    ),
    "bookback": Action("Check the book in", "Do this only with the book in hand."),
    "recall": Action(
        "Recall",
        "This asks the borrowing library for the book. Without a date, the due date stays.",
        ("dueDateTime",),
        grave=True,
    ),
    "claimsreturned": Action(
        "Claim returned",
        "This tells the lender that the patron says the book was returned.",
        ("claimsReturnedDate",),
        grave=True,
    ),
    "transferrequest": Action(
        "Use another copy", "This moves the hold to another of our copies.", ("newItemId",)
    ),
    "owningsitecancel": Action(
        "Cancel the request",
        "This cancels the hold, and tells INN-Reach that we will not supply the book."
        " It cannot be undone.",
        ("reason",),
        grave=True,
    ),
    "cancelitemhold": Action(
        "Cancel the request",
        "This cancels our patron's hold, and tells the lender. It cannot be undone.",
        grave=True,
    ),
    "retry": Action("Try again now"),
    "resolve": Action(
        "Give up",
        "The gateway will not try this step again, and it stays undone.",
        grave=True,
    ),
}
_WRITE_OFF = (
    " INN-Reach has no message for that, so you must tell the other library. Our own book stays on"
    " loan, for you to mark as lost in the ILS. A borrowed book's hold and loan are ended, which"
    " frees its placeholder."
)
REMEDIES = {
    "note": Action("Add the note", asks=("text",)),
    "newcard": Action(
        "Change the card",
        "First replace the card in the ILS. This request then uses the new number.",
        ("card",),
    ),
    "othercopy": Action(
        "Use another copy", "This moves the hold to another of our copies.", ("itemBarcode",)
    ),
    "unclaimed": Action(
        "Send home unclaimed",
        "Take the book off the hold shelf first. This ends the patron's hold, and tells INN-Reach.",
        grave=True,
    ),
    "damaged": Action(
        "Damaged",
        "Do this only with the book in hand. Our own book is checked in, or if it has not left, its"
        " request is cancelled. A borrowed book goes home now.",
        ("text",),
        grave=True,
    ),
    "neverarrived": Action(
        "Never arrived", f"This ends the request here.{_WRITE_OFF}", ("text",), grave=True
    ),
    "lost": Action(
        "Lost or destroyed",
        "If our book has not left, this cancels the request. Otherwise it ends the request here."
        + _WRITE_OFF,
        ("text",),
        grave=True,
    ),
}


def action(name: str) -> Action:
    return ACTIONS.get(name) or REMEDIES[name]
