"""verifypatron: may this patron make a request, and how will later calls name them?"""

from __future__ import annotations

import re
import time
import unicodedata
from typing import Any

from attrs import frozen

from gateway.circulation.dates import DAY
from gateway.circulation.vocabulary import Fields
from gateway.config.model import CentralSettings
from gateway.direct import lookups
from gateway.ils.interface import Call, Patron, Refused
from gateway.services import Services
from storage import queries
from storage.ids import lookup as ids
from storage.ids.nameable import NAMEABLE

_LOANS_DENIED, _HOLDS_DENIED, _CARD_LOST = 0, 3, 4
# Letters that Unicode does not take apart into a plain letter and an accent.
_PLAIN = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ı": "i", "æ": "ae", "œ": "oe"})
# Words that many surnames share, so that knowing one is not knowing the name.
_PARTICLES = frozenset(
    "abd abu af al ap auf av bar bat ben bin bint da dal dalla das de degli dei del dela della "  # noqa: SIM905
    "delle dem den der des di do dos du el het ibn in la las le les lo los mac mc ni op saint san "
    "santa st ste te ten ter ul van vande vanden vander vom von zu zum zur jr sr ii iii iv".split()
)
_SUFFIX = re.compile(r"[, ] ?(Jr|JR|Sr|SR|II|III|IV)\.?$")


@frozen
class Verdict:
    found: bool
    reason: str = ""  # why no request is allowed
    info: dict[str, Any] | None = None


async def verify_patron(services: Services, central: CentralSettings, fields: Fields) -> Verdict:
    """Raises `NotSent` if the ILS cannot be asked."""
    barcode, pin = fields["visiblePatronId"], fields.get("passcode")
    if central.require_pin and pin is None:
        return Verdict(False, "A passcode is required")
    try:
        patron = await lookups.patron(services, central.ils, barcode, Call(urgent=True), pin)
    except Refused:
        patron = None
    # One answer for all three, so that it does not tell a guesser which part was right.
    if (
        patron is None
        or (pin is not None and not patron.pin_ok)
        or (central.check_patron_name and not names_match(fields["patronName"], patron.name))
    ):
        return Verdict(False, "Patron not found, or the name or passcode does not match")
    if patron.expires and patron.expires.timestamp() < time.time() - DAY:
        return Verdict(False, "The patron's card has expired")
    if any(patron.status[n : n + 1] == "Y" for n in (_LOANS_DENIED, _HOLDS_DENIED, _CARD_LOST)):
        return Verdict(True, "The patron is blocked")
    return Verdict(True, info=await _describe(services, central, fields, patron))


def names_match(given: str, known: str) -> bool:
    """Order, case, accents, punctuation, initials and a missing middle name do not matter."""
    ours, theirs = _words(known), _words(given)
    if not (ours and theirs):
        return not ours  # an ILS that gives no name leaves nothing to compare
    if "".join(ours) == "".join(theirs):
        return True
    fewer, more = sorted((theirs, ours), key=len)
    return _gives_surname(theirs, known) and all(
        any(word == other or word == other[0] or other == word[0] for other in more)
        for word in fewer
    )


def _gives_surname(given: list[str], known: str) -> bool:
    """One part of a double surname will do. Some surnames, like Le, are nothing but a particle."""
    name = _SUFFIX.sub("", known.strip())
    surname = _words(surname_first(name).partition(",")[0]) or _words(known)
    if telling := [word for word in surname if len(word) > 1 and word not in _PARTICLES]:
        return any(word in given for word in telling)
    return all(word in given for word in surname)


def surname_first(name: str) -> str:
    words = name.split()
    if "," in name or len(words) < 2:
        return " ".join(words)
    return f"{words[-1]}, {' '.join(words[:-1])}"


def _words(name: str) -> list[str]:
    letters = unicodedata.normalize("NFKD", name.casefold()).translate(_PLAIN)
    bare = "".join(c for c in letters if not unicodedata.combining(c) and c not in "'’")
    return re.findall(r"\w+", bare)


async def _describe(
    services: Services, central: CentralSettings, fields: Fields, patron: Patron
) -> dict[str, Any]:
    # The visible id may be a user name. Holds need the card number, which the ILS gives back.
    barcode = patron.fields.get("AA", "").strip() or fields["visiblePatronId"]
    borrowed = await services.store.read(queries.borrowed_by, central.ils, barcode)
    ours = [txn for txn in borrowed if txn.book.loan]
    agency = fields["patronAgencyCode"]
    expires = patron.expires.timestamp() if patron.expires else time.time() + 365 * DAY
    return {
        "patronId": await _patron_id(services, central.ils, barcode),
        "patronAgencyCode": agency if agency in central.agencies else central.agencies[0],
        "centralPatronType": central.patron_types.get(patron.category, central.default_patron_type),
        "patronExpireDate": int(expires),
        "localLoans": max(patron.counts.get("charged", 0) - len(ours), 0),
        "nonLocalLoans": len(ours),
        "patronName": surname_first(patron.name or fields["patronName"])[:128],
    }


async def _patron_id(services: Services, ils: str, barcode: str) -> str:
    """An id that we issued stays. Otherwise an imported one is best: it outlives a lost card."""
    for kind in ("issued", "patron"):
        row = await services.store.read(ids.by_barcode, ils, kind, barcode)
        if row and NAMEABLE.fullmatch(row.id) and barcode.lower() not in row.id:
            return row.id
    return await services.store.issue_patron_id(ils, barcode)
