"""An export's item in a central's terms: its id, codes and status."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import datetime, time, tzinfo
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from gateway.config.model import CentralSettings, Config
from gateway.innreach.catalogue.layouts import Copy, Layout
from storage.catalogue.sightings import AVAILABLE, NON_LENDABLE, NOT_AVAILABLE, ON_LOAN, STATUSES
from storage.ids.sierra import record_id
from storage.labels import plain

T = TypeVar("T")
MAX_ID = 32
_EXCLUDED = "excluded"
_MAX_TEXT = 128  # bytes of a call number; the limit of a volume is unknown
_NOT_IN_AN_ID = re.compile(r"^\(.*?\)|[^a-z0-9]")  # as in "(Sirsi) a100065"
_TEMPORARY = re.compile("ir[0-9a-f]{16}")  # the barcode that we give a temporary record
_SUBFIELD_MARK = re.compile(r"\|[a-z]")  # which Sierra leaves in a call number
_NUMBER = re.compile("[0-9]+")
_AMERICAN_DATES = ("%m-%d-%Y", "%m-%d-%y", "%m/%d/%Y", "%m/%d/%y", "%b %d %Y")


class Codes(NamedTuple):
    """What follows from an item's location, type and status, which many items share."""

    info: dict[str, Any]
    excluded: str  # why, if it is
    remarks: tuple[tuple[str, str], ...]  # what is amiss, and with which code


def central_id(text: str) -> str:
    """An id as a central takes it, of a-z and 0-9. It may still be empty or too long."""
    if text.isascii() and text.isalnum():
        return text.lower()
    return _NOT_IN_AN_ID.sub("", record_id(text).lower())


def shorten(text: str, limit: int = _MAX_TEXT) -> str:
    return " ".join(text.split()).encode()[:limit].decode(errors="ignore")


class ItemMapper:
    def __init__(self, config: Config, central: CentralSettings, layout: Layout) -> None:
        assert central.catalogue
        self._settings = settings = central.catalogue
        self._agency = central.agencies[0]
        self._zone: tzinfo = config.ils[central.ils].timezone
        self._placeholders = {
            plain(barcode)
            for each in config.central.values()
            if each.ils == central.ils
            for barcode in each.placeholder_items
        }
        self._statuses = (
            {plain(code): status for status, codes in layout.statuses.items() for code in codes}
            | {plain(code): status for code, status in settings.statuses.items()}
            | {plain(code): _EXCLUDED for code in settings.exclude_statuses}
        )
        self.shows_loans = bool(
            layout.fields["due"] or (layout.fields["status"] and ON_LOAN in self._statuses.values())
        )
        self.codes = lru_cache(10_000)(self._codes)
        self.due = lru_cache(10_000)(self._due)

    def is_stand_in(self, label: str) -> bool:
        """Whether this is a placeholder or a temporary record, and no book of ours."""
        return label in self._placeholders or bool(_TEMPORARY.fullmatch(label))

    def info(self, item_id: str, copy: Copy, codes: Codes, due: int | None) -> dict[str, Any]:
        info = {"itemId": item_id, **codes.info}
        if due is not None and info["itemCircStatus"] != NON_LENDABLE:
            info["itemCircStatus"] = ON_LOAN
            if due:
                info["dueDateTime"] = due
        if text := copy.call_number:
            info["callNumber"] = shorten(_SUBFIELD_MARK.sub(" ", text) if text[0] == "|" else text)
        if copy.volume:
            info["volumeDesignation"] = shorten(copy.volume)
        digits = copy.copy and _NUMBER.search(copy.copy)
        if digits and len(digits[0]) < 10 and (number := int(digits[0])):
            info["copyNumber"] = number
        return info

    def _codes(
        self,
        location: str,
        shelf: str,
        item_type: str,
        status: str,
        flags: tuple[str, ...],
        marks: tuple[str, ...],
    ) -> Codes:
        settings, remarks = self._settings, []
        place = "/".join(filter(None, (location, shelf)))
        places = [place, shelf, location]
        key = _look_up(settings.locations, places)
        central_type = _look_up(settings.item_types, [item_type])
        if settings.locations and key is None:
            remarks.append(("a location that is not in locations, so it got the default", place))
        if settings.item_types and central_type is None:
            remarks.append(("a type that is not in item_types, so it got the default", item_type))
        statuses = {self._statuses.get(plain(mark), AVAILABLE) for mark in marks}
        for word in filter(None, (status, *flags)):
            statuses.add(self._statuses.get(plain(word), NOT_AVAILABLE))
            if plain(word) not in self._statuses:
                remarks.append(("a status that is not in statuses, so it is Not Available", word))
        if _among(settings.non_lendable_locations, places) or _among(
            settings.non_lendable_item_types, [item_type]
        ):
            statuses.add(NON_LENDABLE)
        exclusions = {
            "its location is excluded": _among(settings.exclude_locations, places),
            "its type is excluded": _among(settings.exclude_item_types, [item_type]),
            "its status is excluded": _EXCLUDED in statuses,
        }
        info = {
            "agencyCode": _look_up(settings.agencies, places) or self._agency,
            "centralItemType": settings.default_item_type if central_type is None else central_type,
            "locationKey": key or settings.default_location,
            "itemCircStatus": next((each for each in STATUSES if each in statuses), AVAILABLE),
        }
        return Codes(info, next(filter(exclusions.get, exclusions), ""), tuple(remarks))

    def _due(self, text: str) -> int | None:
        """A date without a time means that day's end. Raises `ValueError` if it is no date."""
        if not text.strip("0-/: "):  # "0000-00-00", or Sierra's "  -  -  "
            return None
        moment = self._moment(text)
        if moment.time() == time():
            moment = moment.replace(hour=23, minute=59, second=59)
        if not 1971 <= moment.year <= 9998:
            raise ValueError(text)
        return int(moment.replace(tzinfo=moment.tzinfo or self._zone).timestamp())

    def _moment(self, text: str) -> datetime:
        for pattern in (*filter(None, [self._settings.due_date_format]), "", *_AMERICAN_DATES):
            with suppress(ValueError, re.error):
                return datetime.strptime(text, pattern) if pattern else datetime.fromisoformat(text)
        raise ValueError(text)


def _look_up(table: Mapping[str, T], codes: list[str]) -> T | None:
    by_plain = {plain(code): value for code, value in table.items()}
    return next((by_plain[plain(code)] for code in codes if plain(code) in by_plain), None)


def _among(listed: Collection[str], codes: list[str]) -> bool:
    return bool(_look_up(dict.fromkeys(listed, True), codes))
