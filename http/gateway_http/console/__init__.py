"""The staff console: pages over `gateway.staff`, with no circulation rule of their own."""

from gateway_http.console import (
    catalogue,
    desk,
    export,
    lists,
    overview,
    pages,
    reports,
    search,
    session,
    slips,
    statistics,
    transaction,
)

__all__ = ["ROUTES"]

ROUTES = (
    *session.ROUTES,
    *desk.ROUTES,
    *lists.ROUTES,
    *search.ROUTES,
    *export.ROUTES,
    *reports.ROUTES,
    *statistics.ROUTES,
    *transaction.ROUTES,
    *slips.ROUTES,
    *catalogue.ROUTES,
    *overview.ROUTES,
    *pages.ROUTES,
)
