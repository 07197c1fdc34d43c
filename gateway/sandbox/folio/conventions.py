"""What every module of the sandbox FOLIO shares: ids, dates, queries, lists and errors."""

import re
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime
from typing import Any
from uuid import NAMESPACE_OID, uuid5

from aiohttp import web

Json = dict[str, Any]

_UUID = re.compile(r"[0-9a-f]{8}-[0-9a-f]{4}-[1-5][0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}")
_QUOTED = r'"((?:[^"\\]|\\.)*)"'
_CLAUSE = re.compile(rf"([\w.]+)==({_QUOTED}|\({_QUOTED}(?: or {_QUOTED})*\))(?: and |$)", re.S)


class Failure(Exception):
    """A module's error, in plain text."""

    def __init__(self, status: int, text: str) -> None:
        super().__init__(text)
        self.status = status

    def response(self) -> web.Response:
        return web.Response(status=self.status, text=str(self))


class Invalid(Failure):
    """An error in FOLIO's JSON form, in which the code is optional."""

    def __init__(self, text: str, code: str = "", status: int = 422) -> None:
        super().__init__(status, text)
        self.code = code

    def response(self) -> web.Response:
        error = {"message": str(self), "parameters": [{"key": "id", "value": None}]}
        body = {"errors": [error | ({"code": self.code} if self.code else {})]}
        return web.json_response(body, status=self.status)


class Uuids:
    """FOLIO's id for each of the library's record numbers, and the way back."""

    def __init__(self) -> None:
        self._uuids: dict[str, str] = {}
        self._numbers: dict[str, str] = {}

    def of(self, number: str) -> str:
        if number not in self._uuids:
            uuid = number if _UUID.fullmatch(number) else made_up(number)
            self._uuids[number], self._numbers[uuid] = uuid, number
        return self._uuids[number]

    def number(self, uuid: str) -> str:
        return self._numbers.get(uuid, uuid)


class Query:
    """The CQL of a list: clauses with `==`, joined by `and`. As in FOLIO, `*` and `?` are masks."""

    def __init__(self, request: web.Request) -> None:
        cql = request.query.get("query", "").removesuffix(" sortBy id")
        if _CLAUSE.sub("", cql):
            raise Failure(400, f"org.z3950.zing.cql.CQLParseException: {cql}")
        self._terms = {found[1]: re.findall(_QUOTED, found[2]) for found in _CLAUSE.finditer(cql)}
        self._start = int(request.query.get("offset", 0))
        self._limit = int(request.query.get("limit", 10))

    def values(self, index: str) -> list[str] | None:
        """What a record must have there, or None if every record has to be tried."""
        terms = self._terms.get(index)
        if terms is None or any(map(_has_mask, terms)):
            return None
        return [re.sub(r"\\(.)", r"\1", term) for term in terms]

    def answer(self, name: str, candidates: Iterable[Json]) -> web.Response:
        tests = {index: self._test(index) for index in self._terms}
        found = [
            record
            for record in candidates
            if all(test(_value(record, index)) for index, test in tests.items())
        ]
        found.sort(key=lambda record: record["id"])
        page = found[self._start : self._start + self._limit]
        # FOLIO counts exactly only when it is asked for nothing else.
        total = len(page) if self._limit else len(found)
        return web.json_response({name: page, "totalRecords": total})

    def _test(self, index: str) -> Callable[[str], object]:
        if (values := self.values(index)) is not None:
            wanted = {value.lower() for value in values}
            return lambda value: value.lower() in wanted
        return re.compile("|".join(map(_pattern, self._terms[index])), re.I | re.S).fullmatch


def made_up(name: str) -> str:
    return str(uuid5(NAMESPACE_OID, name))


def checked_id(body: Mapping[str, Any]) -> str:
    if not _UUID.fullmatch(body["id"]):
        raise Invalid("id must match the pattern of a UUID")
    return str(body["id"])


def stamp(moment: datetime) -> str:
    return moment.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%S.000+0000")


def _has_mask(term: str) -> bool:
    return bool({"*", "?"} & set(re.sub(r"\\.", "", term)))


def _pattern(term: str) -> str:
    masks = {"*": ".*", "?": "."}
    return "".join(masks.get(part) or re.escape(part[-1]) for part in re.findall(r"\\?.", term))


def _value(record: Any, index: str) -> str:
    for key in index.split("."):
        record = record.get(key) or {}
    return str(record or "")
