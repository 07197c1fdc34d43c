"""The OpenAPI document, made from the same descriptions that route and check requests."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from http import HTTPStatus

from gateway import VERSION
from gateway_http.plumbing.fields import Schema
from gateway_http.plumbing.routes import JSON, Route
from gateway_http.staff_api import SCHEMAS


def document(routes: Iterable[Route]) -> Schema:
    paths: dict[str, Schema] = {}
    security = {}
    for route in routes:
        if route.summary:
            paths.setdefault(route.path, {})[route.method.lower()] = _operation(route)
            if route.interface.security:
                security[route.interface.name] = route.interface.security
    return {
        "openapi": "3.1.0",
        "info": {"title": "sip2-gateway", "version": VERSION},
        "paths": paths,
        "components": {"schemas": SCHEMAS, "securitySchemes": security},
    }


def _operation(route: Route) -> Schema:
    interface = route.interface
    places = {"path": route.in_path, "query": route.in_query, "header": route.in_headers}
    operation: Schema = {
        "operationId": "_".join([route.method.lower(), *re.findall(r"\w+", route.path)]),
        "summary": route.summary,
        "tags": [interface.name],
        "security": [{interface.name: []}] if interface.security else [],
        "parameters": [
            {"name": n, "in": place, "required": n in form.required, "schema": form.schema_of(n)}
            for place, form in places.items()
            for n in form.all
        ],
        "responses": {
            str(status): {"description": HTTPStatus(status).phrase, "content": _content(content)}
            for status, content in sorted({**interface.refusals, **route.answers}.items())
        },
    }
    if route.body:
        content = _content({JSON: route.body.schema()})
        operation["requestBody"] = {"required": bool(route.body.required), "content": content}
    elif route.other_body:
        operation["requestBody"] = {"required": True, "content": _content(route.other_body)}
    return operation


def _content(schemas: Mapping[str, Schema]) -> Schema:
    return {media_type: {"schema": schema} for media_type, schema in schemas.items()}
