"""One transaction: its page and its actions."""

from __future__ import annotations

import secrets
from typing import Any

from aiohttp import web

from gateway.circulation import actions
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import Cause, Rejected, WrongState
from gateway.staff import acting, desk, remedies
from gateway_http.console import action_words, forms, life_cycle
from gateway_http.console.pages import redirect, url, zone
from gateway_http.console.session import get, post, show, station
from gateway_http.plumbing.fields import Choice, Form, Integer
from gateway_http.plumbing.routes import HttpCall, Refusal
from gateway_http.staff_api import ACTION_FIELDS, KEY, key_in
from storage import queries
from storage.records import Transaction

NOTICE = {"notice": Choice(("done", "waiting", "by-hand", "trouble", "stale"))}
_ACTION = Form(
    {**KEY.required, "name": Choice(tuple(ACTION_FIELDS))},
    {
        "back": Choice(("desk", "attention", "pull-list")),
        "task": Integer(0, 2**31),
        "itemBarcode": ACTION_FIELDS["receiveunshipped"].all["itemBarcode"],
    },
)


async def find(call: HttpCall) -> Transaction:
    try:
        return await acting.get(call.gateway.services, key_in(call.values))
    except acting.NotFound as error:
        raise Refusal(404, str(error)) from None


async def _page(call: HttpCall) -> web.Response:
    txn = await find(call)
    history = (await call.gateway.services.store.read(queries.histories, [txn.id]))[txn.id]
    return await show(
        call,
        "transaction",
        txn=txn,
        history=history,
        stages=life_cycle.stages(txn, history),
        notice=call.values.get("notice"),
    )


async def _confirm(call: HttpCall) -> web.Response:
    txn = await find(call)
    possible = actions.allowed(call.gateway.config, txn) + remedies.available(txn)
    if call.values["name"] not in possible:
        return _back(call, txn, "stale")
    return await _form(call, txn, call.values)


async def _form(
    call: HttpCall, txn: Transaction, given: dict[str, Any], problem: str = ""
) -> web.Response:
    name, number = call.values["name"], call.values.get("task")
    return await show(
        call,
        "confirm",
        400 if problem else 200,
        txn=txn,
        name=name,
        action=action_words.action(name),
        task=next((task for task in txn.tasks if task.number == number), None),
        number=number,
        back=call.values.get("back"),
        given=given,
        days=forms.DAYS,
        problem=problem,
    )


async def _act(call: HttpCall) -> web.Response:
    services, name, before = call.gateway.services, call.values["name"], await find(call)
    number = call.values.get("task")
    if number is not None and all(task.number != number for task in before.tasks):
        return _back(call, before, "stale")
    try:
        fields = forms.fields(name, call.body | {"task": number}, zone(services.config, before))
        if name == "retry" and number is None:
            txn = await acting.perform(services, before.key, _hurry, call.caller)
        else:
            txn = await acting.act(services, before.key, name, fields, call.caller)
    except WrongState:
        return _back(call, before, "stale")
    except Rejected as error:
        if not action_words.action(name).asks:  # so there is nothing to correct
            raise Refusal(400, str(error)) from None
        return await _form(call, before, call.body, str(error))
    if call.values.get("back") == "desk":
        id, barcode = secrets.token_hex(16), txn.barcode or txn.tracking_id
        listed = desk.ScanRequest(id=id, barcode=barcode, by=call.caller, station=station(call))
        await desk.list_step(services, listed, txn, name)
    if new := [task for task in txn.tasks if task.number > before.lines]:
        by_hand = all(task.cause == Cause.BY_HAND for task in new)
        return _back(call, txn, "by-hand" if by_hand else "trouble")
    waiting = actions.in_progress(txn) or any(job.error for job in txn.jobs)
    return _back(call, txn, "waiting" if waiting else "done")


def _hurry(update: TransactionUpdate) -> None:
    """Retry a delayed step. If its outcome has become unknown since, that could do it twice."""
    if update.txn.tasks:
        raise WrongState(update.txn.state, [])
    acting.take_action(update, "retry", {})


def _back(call: HttpCall, txn: Transaction, notice: str) -> web.Response:
    match call.values.get("back"):
        case "attention":
            return redirect(url("attention", notice=notice))
        case "pull-list" if notice not in ("by-hand", "trouble"):
            return redirect(url("pull-list", notice=notice))
        case "desk" if notice not in ("stale", "trouble"):
            return redirect(url())
        case _:
            return redirect(url("transaction", txn, notice=notice))


ROUTES = (
    get("transaction", _page, Form(KEY.required, NOTICE)),
    get("action", _confirm, _ACTION),
    post("action", _act, _ACTION),
)
