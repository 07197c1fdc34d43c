"""Switch one of the gateway's safeguards off, by patching it. The gateway has no such settings."""

import sys
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from gateway.central import client
from gateway.circulation import dates, doubts, evidence, look, recalls, refusals
from gateway.ils.interface import NOT_ON_LOAN, ON_LOAN
from gateway.ils.sip2 import offline
from gateway.innreach import calls
from gateway.jobs.steps import place_hold
from gateway.jobs.steps.check_in import CheckIn
from gateway.jobs.steps.place_hold import PlaceHold
from gateway.jobs.steps.renew import Renew
from gateway.jobs.steps.tell import Tell
from gateway.watcher import looking, new_labels
from storage import labels
from storage.records import Job


def _no(*args, **kwargs):
    return False


async def _nothing(*args, **kwargs):
    return None


async def _as_it_stands(step, link):
    return ""


def _by_status_alone(seen):
    return seen.item and seen.item.status in NOT_ON_LOAN


def _same_day(one, other, ils):
    return dates.local_day(one, ils) == dates.local_day(other, ils)


# Each safeguard: the library that meets its case soonest, and (owner, name, replacement)s.
ALL = {
    "off-line": (
        "Koha+lists",
        (offline, "is_offline", _no),
        (offline, "after_reply", _nothing),
    ),
    "our-account": (
        "Koha+lists",
        (refusals, "fault_of_account", _no),
        (refusals, "blames_the_account", _no),
    ),
    "three-refusals": ("Koha+lists", (refusals, "BELIEVED_AFTER", 1)),
    "five-cancellations": ("Koha+lists", (refusals, "MOST_CANCELLATIONS", 10**6)),
    "list-decides": ("Koha+lists", (PlaceHold, "_already_there", _nothing)),
    "shared-hold": ("Koha+lists", (PlaceHold, "_is_behind_our_own", _no)),
    "look-before-checkin": ("Koha+lists", (CheckIn, "_objection", _nothing)),
    "two-facts": ("Koha+lists", (look.Look, "shows_a_return", property(_by_status_alone))),
    "paged-is-not-lent": (
        "FOLIO",
        (look, "is_lent", lambda item: bool(item) and item.status in ON_LOAN),
    ),
    "placeholder-in-use": ("Koha+lists", (place_hold, "_in_use", _no)),
    "unscanned-arrival": ("Voyager+lists", (evidence, "_hints_at_arrival", _no)),
    "new-card": ("Koha+lists", (looking, "_is_on_a_new_card", _nothing)),
    "late-trap": ("Evergreen", (PlaceHold, "_came_first", _no)),
    "covered-renewal": ("Koha+lists", (Renew, "_is_enough", _no)),
    "time-zones": ("Koha+lists", (dates, "same_date", _same_day)),
    "recall-stands": (
        "Voyager+lists",
        (recalls, "uphold", _no),
        (recalls, "forbids_lending", _no),
    ),
    "new-labels": ("Koha+lists", (new_labels, "relabel", _no)),
    "blanks-in-labels": ("Koha+lists", (labels, "plain", lambda label: label)),
    "web-page": ("Koha+lists", (client._Reply, "is_web_page", False)),
    "separate-tracks": ("Koha+lists", (Job, "track", "writes")),
    "unreadable-item": ("Koha+lists", (doubts, "look_failed", _no)),
    "dated-repeat": ("Koha+lists", (calls, "_REFUSED_ONCE_DONE", ())),
    "past-need-before": (
        "Voyager+lists",
        (dates, "hold_expiry", lambda asked, now, ils: asked or dates.default_expiry(now, ils)),
    ),
    "call-number": ("Koha+lists", (Tell, "_call_number", _as_it_stands)),
}
# That library's year happens not to need these. A few busy days with the same troubles do.
BUSY_DAYS = {
    "five-cancellations": {"seed": 3, "requests": 160, "days": 12},
    "placeholder-in-use": {"seed": 3, "requests": 120, "days": 6},
}


@contextmanager
def switched_off(name):
    with ExitStack() as stack:
        for owner, attribute, replacement in ALL[name][1:] if name else ():
            for each in _holders(owner, attribute):
                stack.enter_context(patch.object(each, attribute, replacement))
        yield


def _holders(owner, attribute):
    """The owner, and each module that has imported the same function from it."""
    original = vars(owner)[attribute]
    modules = [
        each for name, each in sys.modules.items() if name.startswith(("gateway", "storage"))
    ]
    return {
        owner,
        *(m for m in modules if callable(original) and vars(m).get(attribute) is original),
    }
