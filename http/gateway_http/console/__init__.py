"""The staff console: pages over `gateway.staff`, with no circulation rule of their own."""

from gateway_http.console import (
    desk,
    export,
    lists,
    overview,
    pages,
    search,
    session,
    slips,
    transaction,
)

__all__ = ["ROUTES"]

ROUTES = (
    *session.ROUTES,
    *desk.ROUTES,
    *lists.ROUTES,
    *search.ROUTES,
    *export.ROUTES,
    *transaction.ROUTES,
    *slips.ROUTES,
    *overview.ROUTES,
    *pages.ROUTES,
)
