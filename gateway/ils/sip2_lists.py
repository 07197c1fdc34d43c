"""Search a patron's lists. "Not there" lets a write be sent again, so it needs proof."""

from collections.abc import Awaitable, Callable

import sip2
from gateway.ils.sip2_replies import knows_patron

_PAGE = 100  # entries asked for at a time
_MOST_PAGES = 200

# Asks a 63 with this summary, for the entries from first to last.
Fetch = Callable[[str, int, int], Awaitable[sip2.PatronInformationResponse]]

_COUNTS = {
    "AS": "hold_items_count",
    "AT": "overdue_items_count",
    "AU": "charged_items_count",
    "BU": "recall_items_count",
    "CD": "unavailable_holds_count",
}


async def search_lists(fetch: Fetch, item: str, codes: tuple[str, ...]) -> bool | None:
    """True if a list has the item. False only if all are whole and of barcodes; or else None."""
    wanted = _plain(item)
    entries: dict[str, list[str]] = {}
    counts: list[dict[str, int | None]] = []  # as each reply gave them
    for code in codes:
        listed = entries[code] = []
        if counts and counts[-1][code] == 0:
            continue
        for _ in range(_MOST_PAGES):
            first = len(listed) + 1
            reply = await fetch(sip2.PatronInformation.summary_for(code), first, first + _PAGE - 1)
            page = [_plain(entry) for entry in reply.get_all(code)]
            if wanted in page:
                return True
            if reply.valid_patron is False or not knows_patron(reply):
                return None  # its empty lists and zero counts mean nothing
            counts.append({each: getattr(reply, _COUNTS[each]) for each in codes})
            if not page or page[0] in listed:  # the end, or a server that ignores BP
                break
            listed += page
            if len(listed) >= (counts[-1][code] or 0):
                break
    # If a count moved between pages, an entry may have slipped past us.
    steady = all(each == counts[0] for each in counts)
    return False if steady and _whole(entries, counts[0]) and _barcodes(entries, wanted) else None


def _plain(entry: str) -> str:
    return entry.strip().casefold()


def _whole(entries: dict[str, list[str]], counts: dict[str, int | None]) -> bool:
    for code, count in counts.items():
        seen = set(entries[code])
        if code == "AS":  # Sierra's hold count takes in the unavailable holds
            seen.update(entries["CD"] if count == len(seen) + len(entries["CD"]) else ())
        if count is None or len(seen) < count:
            return False
    return True


def _barcodes(entries: dict[str, list[str]], wanted: str) -> bool:
    """Some servers list titles, or nothing for a hold that has no copy yet.

    A one-word title passes for a barcode only if it has a digit, like `1984`.
    """
    digits = any(map(str.isdigit, wanted))
    return all(
        entry
        and wanted not in entry.split()
        and entry.count(" ") <= wanted.count(" ")
        and (not digits or any(map(str.isdigit, entry)))
        for listed in entries.values()
        for entry in listed
    )
