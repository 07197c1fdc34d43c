"""One class for each kind of step. `step.py` says what such a class is asked."""

from __future__ import annotations

from gateway.config.model import Config
from gateway.jobs.steps.cancel_hold import CancelHold
from gateway.jobs.steps.check_in import CheckIn
from gateway.jobs.steps.check_out import CheckOut
from gateway.jobs.steps.claim_returned import ClaimReturned
from gateway.jobs.steps.place_hold import PlaceHold
from gateway.jobs.steps.questions import CheckBarcode, LookAtItem
from gateway.jobs.steps.recall import Recall
from gateway.jobs.steps.renew import Renew
from gateway.jobs.steps.step import Step
from gateway.jobs.steps.tell import Tell
from gateway.jobs.steps.temporary_records import CreateRecord, RemoveRecord
from storage.records import Job, Transaction

_CLASSES: tuple[type[Step], ...] = (
    PlaceHold,
    CancelHold,
    CheckOut,
    CheckIn,
    Renew,
    Recall,
    ClaimReturned,
    CreateRecord,
    RemoveRecord,
    LookAtItem,
    CheckBarcode,
    Tell,
)
STEPS: dict[str, type[Step]] = {step.kind: step for step in _CLASSES}


def step_for(config: Config, txn: Transaction, job: Job) -> Step:
    return STEPS[job.kind](config, txn, job)
