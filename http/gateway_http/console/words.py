"""Plain words for the gateway's states, actions and events."""

from __future__ import annotations

from gateway.circulation.holds import OBSTACLES
from gateway.circulation.vocabulary import ITEM, LOCAL, PATRON, Cause, StepKind
from gateway.staff.routing import Route
from gateway_http.console.action_words import ACTIONS
from storage.records import Task, Transaction
from storage.states import State, TransactionType

TYPES = {
    ITEM: "Lending",
    PATRON: "Borrowing",
    LOCAL: "Local hold",
    TransactionType.HOLD: "Hold",
    TransactionType.RECALL: "Recall",
    TransactionType.CANCEL_HOLD: "Hold cancellation",
    TransactionType.CHECKOUT: "Checkout",
    TransactionType.CHECKIN: "Checkin",
    TransactionType.CREATE_RECORD: "New record",
}
# Each state's words, and its tone.
STATES: dict[str, tuple[str, str]] = {
    State.ITEM_HOLD: ("To be pulled", "new"),
    State.PATRON_HOLD: ("Requested", "new"),
    State.LOCAL_HOLD: ("Held for our patron", "new"),
    State.TRANSFER: ("Moved to another copy", "new"),
    State.ITEM_SHIPPED: ("Shipped", "moving"),
    State.ITEM_RECEIVED: ("Received", "good"),
    State.RECEIVE_UNANNOUNCED: ("Received unannounced", "good"),
    State.BORROWER_RENEW: ("Renewed by the borrower", "good"),
    State.OWNER_RENEW: ("Renewed by the lender", "good"),
    State.RECALL: ("Recalled", "warn"),
    State.CLAIMS_RETURNED: ("Claimed returned", "warn"),
    State.ITEM_IN_TRANSIT: ("On its way home", "moving"),
    State.RETURN_UNCIRCULATED: ("Going home unused", "moving"),
    State.FINAL_CHECKIN: ("Back home", "over"),
    State.CANCEL_REQUEST: ("Cancelled", "over"),
    State.BORROWING_SITE_CANCEL: ("Cancelled by the borrower", "over"),
    State.LOCAL_CHECKOUT: ("Lent to our patron", "over"),
    State.PENDING: ("Waiting for the ILS", "new"),
    State.UNSETTLED: ("Outcome unknown", "warn"),
    State.HOLD_PLACED: ("Hold placed", "new"),
    State.CHECKED_IN: ("Checked in", "moving"),
    State.CHECKED_OUT: ("Checked out", "good"),
    State.RETURNED: ("Returned", "over"),
    State.CANCELLED: ("Hold cancelled", "over"),
    State.EXPIRED: ("Expired", "over"),
    State.FAILED: ("Failed", "bad"),
    State.DONE: ("Done", "over"),
}
CAUSES: dict[str, str] = {
    Cause.UNKNOWN: "Outcome unknown",
    Cause.BY_HAND: "To do by hand",
    Cause.REFUSED: "Refused",
    Cause.UNKNOWN_ID: "Unknown id",
    Cause.NO_PLACEHOLDER: "No free placeholder",
    Cause.NO_PROXY: "No proxy patron",
    Cause.BOOK_OUT: "Cancelled while out",
    Cause.SEND_BACK: "Send it back",
    Cause.HOLD_GONE: "Hold is gone",
    Cause.AMBIGUOUS: "Records disagree",
    Cause.DUE_DATE: "Due date",
    Cause.UNDONE: "Undone at a kiosk",
    Cause.STUCK: "No progress",
    Cause.OUR_ACCOUNT: "Our proxy patron",
    Cause.PLACEHOLDER_IN_USE: "Placeholder in use",
    Cause.STALLED: "System not answering",
}
SLIPS = {
    Route.SHIP: "Shipping slip",
    Route.RETURN: "Return slip",
    Route.HOLD_SHELF: "Hold slip",
    Route.BRANCH: "Transit slip",
}
_EVENTS = {
    "itemhold": "Requested by another library",
    "patronhold": "Requested by our patron",
    "localhold": "Requested by our patron",
    "request": "Requested",
    "itemshipped": "Shipped",
    "itemreceived": "Received",
    "receiveunshipped": "Received unannounced",
    "announced": "Shipment confirmed",
    "localcheckout": "Checked out",
    "checkout": "Checked out",
    "checkin": "Checked in",
    "borrowerrenew": "Renewed by the borrower",
    "ownerrenew": "Renewed by the lender",
    "intransit": "Sent home",
    "returnuncirculated": "Sent home unused",
    "finalcheckin": "Back home",
    "bookback": "Book checked in",
    "recall": "Recalled",
    "claimsreturned": "Claimed returned",
    "transferrequest": "Moved to another copy",
    "owningsitecancel": "Cancelled by the lender",
    "cancelitemhold": "Cancelled by the borrower",
    "cancelrequest": "Cancelled by INN-Reach",
    "holdcancelled": "Hold cancelled",
    "writtenoff": "Written off",
    "unclaimed": "Not collected",
    "attention": "Asked for attention",
    "resolve": "Resolved",
    "retry": "Tried again",
    "repeat": "Request repeated",
    "unsettled": "Outcome unknown",
}
STEPS: dict[str, str] = {
    StepKind.HOLD: "Hold",
    StepKind.CANCEL_HOLD: "Hold cancellation",
    StepKind.CHECKOUT: "Checkout",
    StepKind.CHECKIN: "Checkin",
    StepKind.RENEW: "Renewal",
    StepKind.RECALL: "Recall",
    StepKind.CLAIM_RETURNED: "Claim of return",
    StepKind.CREATE_RECORD: "Temporary record",
    StepKind.REMOVE_RECORD: "Removal of the temporary record",
    StepKind.CHECK_BARCODE: "Barcode check",
    StepKind.LOOK: "Look at the ILS",
    StepKind.TELL: "Message to INN-Reach",
}


def state(name: str) -> tuple[str, str]:
    return STATES.get(name, (name, "over"))


def event(name: str) -> str:
    """A history line is an event, or a step or call followed by what became of it."""
    subject, _, outcome = name.partition(" ")
    if not outcome:
        return _EVENTS.get(name, name.capitalize())
    if outcome == "requested" and subject in ACTIONS:
        return f"“{ACTIONS[subject].label}” chosen"
    if subject in STEPS and outcome not in ("sent", "repeated"):
        return f"{STEPS[subject]} {'unanswered' if outcome == 'unsettled' else outcome}"
    if subject in _EVENTS:
        return f"Message “{_EVENTS[subject]}” {outcome}"
    return name.capitalize()


def title(txn: Transaction) -> str:
    return txn.title or (f"Item {txn.barcode}" if txn.barcode else f"Request {txn.tracking_id}")


def call_number(txn: Transaction) -> str:
    return str(txn.details.get("callNumber") or "")


def location(txn: Transaction) -> str:
    return txn.book.facts.location if txn.book.facts else ""


def question(task: Task) -> str:
    """Which set of answers an entry offers."""
    if task.cause == Cause.UNKNOWN:
        return "happened"
    if task.cause == Cause.REFUSED and task.job:
        return "refusal"
    if task.cause in OBSTACLES:
        return "obstacle"
    return "by hand" if task.cause == Cause.BY_HAND and task.job else "notice"


def span(seconds: float) -> str:
    for unit, size in (("day", 86400), ("hour", 3600), ("minute", 60)):
        if (count := int(seconds // size)) > 0:
            return f"{count} {unit}{'s' if count > 1 else ''}"
    return "under a minute"
