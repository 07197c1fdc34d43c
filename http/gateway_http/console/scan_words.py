"""Words and colours for the list of scans."""

from __future__ import annotations

from gateway.staff.routing import Route
from gateway.staff.scan_list import Entry
from gateway_http.console import action_words, words
from storage.desk.scans import Outcome

_YES = {"finalcheckin": "Yes, check it in", "intransit": "Yes, send it home"}
_TONES = {
    **dict.fromkeys((Route.SHIP, Route.RETURN, Route.BRANCH), "moving"),
    **dict.fromkeys((Route.SHIP_AGAIN, Route.REPAIR, Route.ASIDE), "warn"),
    **dict.fromkeys((Route.PATRON, Route.RESHELVE), "good"),
    Route.HOLD_SHELF: "new",
}


def tone(entry: Entry) -> str:
    outcome = entry.scan.outcome
    if entry.working or outcome == Outcome.LOOKED_UP:
        return "over"
    if outcome == Outcome.TAKEN:
        return _TONES[entry.instruction.route]
    if not entry.scan.open:
        return "over"
    return "bad" if outcome in (Outcome.UNKNOWN, Outcome.CUT_OFF) else "warn"


def did(entry: Entry) -> str:
    scan = entry.scan
    if scan.outcome == Outcome.LOOKED_UP:
        return "Looked up"
    if scan.outcome != Outcome.TAKEN:
        return "Nothing changed"
    if entry.working or not scan.action:
        return ""
    return "Not finished" if entry.instruction.route == Route.ASIDE else words.event(scan.action)


def yes(step: str) -> str:
    return _YES.get(step) or f"Yes, {action_words.ACTIONS[step].label.lower()}"
