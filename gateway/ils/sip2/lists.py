"""Search a patron's lists. "Not there" lets a write be sent again, so it needs proof."""

from collections.abc import Awaitable, Callable
from itertools import accumulate

import sip2
from gateway.ils.sip2.replies import LISTS, knows_patron
from storage.labels import plain

_PAGE = 100  # entries asked for at a time
_MOST_PAGES = 200
_FULL_COUNT = 9999  # all that four digits can say, so the list may be longer

# Asks a 63 with this summary, for the entries from first to last.
Fetch = Callable[[str, int, int], Awaitable[sip2.PatronInformationResponse]]

_COUNTS = dict(LISTS.values())


async def search_lists(fetch: Fetch, item: str, codes: tuple[str, ...]) -> bool | None:
    """True if a list has the item. False only if all are whole and of barcodes; or else None.

    An entry that leaves between two pages shifts the rest, and could hide one from us. So the
    counts must stay the same, and a page must begin with the last entry of the one before.
    """
    wanted = plain(item)
    entries: dict[str, list[str]] = {}
    counts: list[dict[str, int | None]] = []  # as each reply gave them
    joined = True
    for code in codes:
        listed = entries[code] = []
        if counts and counts[-1][code] == 0:
            continue
        overlap = 0
        for _ in range(_MOST_PAGES):
            first = len(listed) + 1 - overlap
            reply = await fetch(sip2.PatronInformation.summary_for(code), first, first + _PAGE - 1)
            page = [entry.strip().casefold() for entry in reply.get_all(code)]
            if wanted in map(plain, page):
                return True
            if not knows_patron(reply):
                return None  # its empty lists and zero counts mean nothing
            counts.append({each: _count(reply, each) for each in codes})
            if page == listed:  # it is empty, or the server ignores BP
                break
            if overlap and page[:1] != listed[-1:]:
                joined = False
            more = page[overlap:]
            if not more or more[0] in listed:
                break
            listed += more
            if (count := counts[-1][code]) is not None and len(listed) >= count:
                break
            overlap = 1 if len(page) > 1 else 0  # pages of one would never advance
    steady = joined and all(each == counts[0] for each in counts)
    return False if steady and _whole(entries, counts[0]) and _barcodes(entries, item) else None


async def read_lists(fetch: Fetch, codes: tuple[str, ...]) -> list[str]:
    """Every entry that the server gives, whether or not the lists are whole."""
    entries: list[str] = []

    async def keep(summary: str, first: int, last: int) -> sip2.PatronInformationResponse:
        reply = await fetch(summary, first, last)
        entries.extend(entry for code in codes for entry in reply.get_all(code))
        return reply

    await search_lists(keep, "\0", codes)  # no list has that, so every page is read
    return entries


def _count(reply: sip2.PatronInformationResponse, code: str) -> int | None:
    count: int | None = getattr(reply, _COUNTS[code])
    return None if count == _FULL_COUNT else count


def _whole(entries: dict[str, list[str]], counts: dict[str, int | None]) -> bool:
    for code, count in counts.items():
        seen = set(entries[code])
        if code == "AS":  # Sierra's hold count takes in the unavailable holds
            seen.update(entries["CD"] if count == len(seen) + len(entries["CD"]) else ())
        if count is None or len(seen) < count:
            return False
    return True


def _barcodes(entries: dict[str, list[str]], item: str) -> bool:
    """Some servers list titles, or nothing for a hold that has no copy yet."""
    return all(_another_barcode(entry, item) for listed in entries.values() for entry in listed)


def _another_barcode(entry: str, item: str) -> bool:
    """A title passes for a barcode only if each word has a digit, like `1984`."""
    words, wanted = entry.split(), plain(item)
    if not words or wanted in words or wanted in accumulate(words):  # ours, and then a remark
        return False
    if all(map(_has_digit, words)):
        return True
    return len(words) <= len(item.split()) and (_has_digit(entry) or not _has_digit(item))


def _has_digit(text: str) -> bool:
    return any(map(str.isdigit, text))
