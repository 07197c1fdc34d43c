"""What follows from an ILS's "no", by its cause.

A refusal is about this item or reader, about our own account, or about the ILS's passing state.
The last is an outage, and never comes here. Only the first is news for another library.
"""

from __future__ import annotations

import re

from gateway.circulation.dates import DAY
from gateway.circulation.transitions import fire_first
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import Cause, Event
from gateway.ils.interface import Patron, Refused
from storage.records import Job

BELIEVED_AFTER = 3  # refusals of a hold that nobody waits for
PAUSE = 60  # seconds between them
MOST_CANCELLATIONS = 5  # in a row, before staff are asked

LOANS_DENIED, RENEWALS_DENIED, HOLDS_DENIED, _CARD_LOST = 0, 1, 3, 4  # in a patron's status
_ABOUT_THE_ACCOUNT = re.compile(
    r"\b(patron|borrower|user|card|account|privileges?)\b[^.;]{0,30}"
    r"\b(expired|blocked|(de)?barred|suspended|inactive|restricted)\b"
    r"|\b(expired|blocked|inactive|invalid|unknown) (patron|borrower|user|card|account)\b"
    r"|too many (holds|reserves|requests)(?! (for|on) this)",
    re.I,
)


class AccountRefused(Refused):
    """The ILS will not act for our proxy patron, whichever book it is about."""


class DoubtfulRefusal(Refused):
    """It may not mean that the request cannot be filled. `advice` says what staff should check."""

    def __init__(self, refusal: Refused, advice: str) -> None:
        super().__init__(str(refusal), refusal.answer)
        self.advice = advice


def may_be_a_repeat(refusal: Refused) -> bool:
    """Koha gives no reason for refusing a patron's second hold, and others say "already"."""
    words = refusal.answer.message if refusal.answer else str(refusal)
    return not words.strip() or "already" in words.casefold()


def fault_of_account(patron: Patron | None, denial: int, now: float) -> str | None:
    """What the ILS's own record shows to be wrong with a proxy patron."""
    if patron is None:
        return "the ILS does not know its card"
    if patron.expires and patron.expires.timestamp() < now - DAY:
        return "its card has expired"
    if not patron.valid or "Y" in (patron.status[n : n + 1] for n in (denial, _CARD_LOST)):
        return "it is blocked"
    return None


def blames_the_account(refusal: str) -> bool:
    return bool(_ABOUT_THE_ACCOUNT.search(refusal))


def wait_for_account(update: TransactionUpdate, job: Job, fault: str) -> None:
    """Staff hear of it once, however many requests wait."""
    repository, told = update.work.repository, _told(update, proxy := _patron(job))
    if not repository.tally(told):
        repository.set_tally(told, int(update.now))
        update.ask(
            Cause.OUR_ACCOUNT,
            f"The ILS refuses our proxy patron {proxy}: {fault}. Mend that account in the ILS."
            " Every request that needs it waits, and then goes on by itself.",
            subject=told,
        )


def account_works(update: TransactionUpdate, job: Job) -> None:
    update.work.repository.set_tally(_told(update, _patron(job)), 0)


def end_account_notice(update: TransactionUpdate) -> None:
    """It goes when its own request no longer waits. If others still do, the next one raises it."""
    job = update.txn.next_write
    for task in update.txn.tasks:
        if task.cause == Cause.OUR_ACCOUNT and not (job and job.error):
            update.work.repository.set_tally(task.subject, 0)
            update.withdraw(task.subject)


def may_cancel(update: TransactionUpdate) -> bool:
    """A run of refusals is more likely a fault of ours than that many unfit books."""
    return update.work.repository.tally(_in_a_row(update)) < MOST_CANCELLATIONS


def cancel(update: TransactionUpdate, reason: str) -> bool:
    """Tell the central that we cannot fill the request. False if its state forbids that."""
    if not fire_first(update, Event.OWNING_SITE_CANCEL, fields={"reason": reason}):
        return False
    repository, name = update.work.repository, _in_a_row(update)
    repository.set_tally(name, repository.tally(name) + 1)
    update.txn.cancelled_by_gateway = True
    return True


def end_run_of_cancellations(update: TransactionUpdate) -> None:
    update.work.repository.set_tally(_in_a_row(update), 0)


def _patron(job: Job) -> str:
    return job.hold.patron if job.hold else job.args.patron


def _told(update: TransactionUpdate, proxy: str) -> str:
    return f"account {update.txn.ils} {proxy} reported at"


def _in_a_row(update: TransactionUpdate) -> str:
    return f"cancellations {update.txn.ils}"
