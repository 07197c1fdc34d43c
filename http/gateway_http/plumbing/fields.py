"""Request fields. One description checks a value and gives its OpenAPI schema."""

from __future__ import annotations

import re
from collections.abc import Mapping
from datetime import date
from functools import cached_property
from typing import Any, Protocol

from attrs import Factory, frozen

from gateway.staff.reports import periods
from storage.text import MAX_TEXT, cut

Schema = dict[str, Any]


class Kind(Protocol):
    def parse(self, value: Any) -> Any:
        """Raises `ValueError`, whose text says what the value must be."""

    def schema(self) -> Schema: ...


@frozen
class Text:
    """Past a limit it is refused. Without one it only describes something, and is cut short."""

    max_bytes: int | None = None
    max_characters: int | None = None
    pattern: str | None = None
    numbers: bool = False  # a whole number stands for its digits

    @cached_property
    def _regex(self) -> re.Pattern[str] | None:
        return re.compile(self.pattern, re.DOTALL) if self.pattern else None

    def parse(self, value: Any) -> str:
        if type(value) is not str:
            if not (self.numbers and type(value) is int):
                raise ValueError("must be a string")
            value = str(value)
        if self._regex and not self._regex.fullmatch(value):
            raise ValueError(f"must match {self.pattern}")
        if self.max_bytes and len(value.encode()) > self.max_bytes:
            raise ValueError(f"must be at most {self.max_bytes} bytes of UTF-8")
        if self.max_characters and len(value) > self.max_characters:
            raise ValueError(f"must be at most {self.max_characters} characters")
        return str(value) if self.max_bytes or self.max_characters else cut(value)

    def schema(self) -> Schema:
        schema: Schema = {"type": ["string", "integer"] if self.numbers else "string"}
        if self.pattern:
            schema["pattern"] = f"^{self.pattern}$"
        if limit := self.max_bytes or self.max_characters:
            schema["maxLength"] = limit
        if self.max_bytes:
            schema["description"] = f"At most {self.max_bytes} bytes of UTF-8."
        elif not (limit or self.pattern):
            schema["description"] = f"Only the first {MAX_TEXT} characters are kept."
        return schema


@frozen
class Integer:
    """Also as a string of digits, which some callers send."""

    low: int
    high: int

    def parse(self, value: Any) -> int:
        if type(value) is str and re.fullmatch("-?[0-9]{1,19}", value):
            value = int(value)
        if type(value) is not int or not self.low <= value <= self.high:
            exact = self.low == self.high
            span = str(self.low) if exact else f"an integer from {self.low} to {self.high}"
            raise ValueError(f"must be {span}")
        return value

    def schema(self) -> Schema:
        number = {"type": "integer", "minimum": self.low, "maximum": self.high}
        return {"anyOf": [number, {"type": "string", "pattern": "^-?[0-9]{1,19}$"}]}


@frozen
class Boolean:
    def parse(self, value: Any) -> bool:
        if type(value) is not bool and value not in ("true", "false"):
            raise ValueError("must be true or false")
        return value in (True, "true")

    def schema(self) -> Schema:
        return {"enum": [True, False, "true", "false"]}


@frozen
class Choice:
    values: tuple[str, ...]

    def parse(self, value: Any) -> str:
        if value not in self.values:
            raise ValueError(f"must be one of {', '.join(self.values)}")
        return str(value)

    def schema(self) -> Schema:
        return {"type": "string", "enum": list(self.values)}


@frozen
class Day:
    def parse(self, value: Any) -> date:
        return periods.day(Text().parse(value))

    def schema(self) -> Schema:
        return {"type": "string", "format": "date"}


@frozen
class ListOf:
    each: Kind
    most: int

    def parse(self, value: Any) -> list[Any]:
        if type(value) is not list or len(value) > self.most:
            raise ValueError(f"must be an array of at most {self.most} values")
        return [self.each.parse(each) for each in value]

    def schema(self) -> Schema:
        return {"type": "array", "items": self.each.schema(), "maxItems": self.most}


@frozen
class Violation:
    name: str
    value: Any
    reason: str


@frozen
class Form:
    """Named values. Null and "" count as absent, and unknown names are ignored."""

    required: Mapping[str, Kind] = Factory(dict)
    optional: Mapping[str, Kind] = Factory(dict)

    def parse(self, given: Mapping[str, Any]) -> tuple[dict[str, Any], list[Violation]]:
        values, violations = {}, []
        for name, kind in self.all.items():
            value = given.get(name)
            if value is None or value == "":
                if name in self.required:
                    violations.append(Violation(name, value, "is required"))
                continue
            try:
                values[name] = kind.parse(value)
            except ValueError as error:
                violations.append(Violation(name, value, str(error)))
        return values, violations

    @cached_property
    def all(self) -> dict[str, Kind]:
        return {**self.required, **self.optional, **self.required}

    def schema_of(self, name: str) -> Schema:
        schema = self.all[name].schema()
        if name not in self.required:
            return {"anyOf": [schema, {"enum": [None, ""]}]}
        return schema | {"minLength": 1} if schema.get("type") == "string" else schema

    def schema(self) -> Schema:
        properties = {name: self.schema_of(name) for name in self.all}
        return {"type": "object", "required": list(self.required), "properties": properties}


def record(**properties: Schema) -> Schema:
    """The schema of an answer in which all of these keys are present."""
    return {"type": "object", "required": list(properties), "properties": properties}


def array(items: Schema) -> Schema:
    return {"type": "array", "items": items}


STRING: Schema = {"type": "string"}
MAYBE_STRING: Schema = {"type": ["string", "null"]}
INTEGER: Schema = {"type": "integer"}
BOOLEAN: Schema = {"type": "boolean"}
