"""Staff go through "Needs attention" twice a day, and answer each task truthfully.

They know how things really stand. A task is needless if they find that nothing was wrong.
"""

import re

from tests.year.clock import DAY
from tests.year.ils import No, NotNow

_STEP = re.compile(
    r"(place a hold on|cancel the hold on|check|renew|recall|mark) item (\w+)( out| in)?"
)
_UNKNOWN_LABEL = re.compile("is not known to the ILS|Item not found|Invalid patron")


class Staff:
    def __init__(self, world):
        self._world = world
        self._seen = set()
        self._busy_with = set()

    async def work(self):
        world = self._world
        while True:
            await world.opening_hours(5, 5)
            for request in map(world.requests.get, world.gateway.needing_attention()):
                if request not in self._busy_with:
                    self._busy_with.add(request)
                    world.start(self._attend_to(request), world.background)

    async def _attend_to(self, request):
        checker = self._world.checker
        for task in request.view()["tasks"]:
            request.placeholder()
            if task not in (view := request.view())["tasks"]:
                continue
            is_new = (request.id, task["task"]) not in self._seen
            self._seen.add((request.id, task["task"]))
            if is_new:
                request.did("before staff", f"({task['cause']}): {task['text']}")
            stale = self._world.awaits_import(request) and _UNKNOWN_LABEL.search(task["text"])
            something_was_wrong = await self._answer(request, task, view) or stale
            if is_new and stale:
                checker.uncovered["a task about a label not yet imported"].add(request)
            if is_new:
                checker.task_was_judged(request, task, something_was_wrong)
        self._busy_with.remove(request)

    async def _answer(self, request, task, view):
        cause, number, step = task["cause"], task["task"], _STEP.search(task["text"])
        if cause == "no_placeholder":
            return True
        if "If you placed the hold" in task["text"]:
            self._world.ils.end_hold(request.hold)
            return await request.act("resolve", task=number)
        if cause == "placeholder_in_use":
            await request.act("resolve", task=number)
            return task["text"].split()[1] in self._world.lent_by_hand
        if step and cause == "unknown_outcome":
            await request.act("resolve", task=number, happened=_happened(request, step))
            return request.item.reply_lost_at > self._world.now() - 7 * DAY
        if step and cause == "by_hand":
            return await self._do_by_hand(request, task, step)
        if self._mend_the_ils(request, task["text"]):
            await request.act("retry" if "retry" in view["actions"] else "resolve", task=number)
            return True
        if cause == "stalled":
            return self._world.outage_is_recent()
        if step and cause == "refused":
            return await self._do_by_hand(request, task, step, after_refusal=True)
        something_was_wrong = await request.put_right(view)
        if task in request.view()["tasks"]:
            await request.act("resolve", task=number)
        return something_was_wrong

    def _mend_the_ils(self, request, complaint):
        """The systems librarian's part. True if the complaint is about one of the ILS's faults."""
        if request.patron.is_proxy and "card has expired" in complaint:
            request.patron.expired = False
        elif "No circulation rule" in complaint:
            self._world.ils.rules_are_broken = False
        elif request.item and request.item.corrupt and "closed the connection" in complaint:
            request.item.corrupt = False
        else:
            return False
        return True

    async def _do_by_hand(self, request, task, step, after_refusal=False):
        """True unless it was done already, or should not be."""
        number = task["task"]
        if _happened(request, step):
            await request.act("resolve", task=number, happened=True)
            return not after_refusal
        try:
            done = self._do(request, step)
        except NotNow as refusal:
            self._mend_the_ils(request, str(refusal))
            return True
        except No as refusal:
            request.note(f"the ILS's client refuses: {refusal}")
            await request.act("resolve", task=number, happened=False)
            await request.put_right(request.view())
            return True
        await request.act("resolve", task=number, happened=done)
        if not done:
            return await request.put_right(request.view()) or not after_refusal
        return True

    def _do(self, request, step):
        """False if the book is not where the step assumes."""
        ils, patron = self._world.ils, request.patron
        item = ils.items.get(step[2], request.item)
        loan = item.loan if item.loan and item.loan.patron is patron else None
        match step[1], step[3]:
            case "place a hold on", _ if not request.has("shipped", "collected", "sent home"):
                ils.place_hold(patron, item)
            case "cancel the hold on", _:
                ils.end_hold(ils.hold_of(patron, item))
            case "check", " out" if request.has("pulled") and not request.has("handed in"):
                ils.check_out(patron, item)
            case "check", " in" if not (item.loan and item.loan.book_is_out):
                ils.check_in(item)
            case "renew", _ if loan:
                ils.renew(patron, item)
            case "recall", _ if loan:
                ils.recall(item, request.lenders_date)
            case "mark", _ if loan:
                loan.mark = "claimed returned"
            case _:
                return False
        request.note(f"staff do it in the ILS's client: {step[0]}")
        return True


def _happened(request, step):
    item = request.ils.items.get(step[2], request.item)
    hold = request.ils.hold_of(request.patron, item)
    loan = item.loan if item.loan and item.loan.patron is request.patron else None
    return bool(
        {
            ("place a hold on", None): hold or request.loan,
            ("cancel the hold on", None): not hold,
            ("check", " out"): loan,
            ("check", " in"): (not loan and (not hold or hold.trapped))
            or (request.has("handed in") and item.loan is not request.loan),
            ("renew", None): loan and loan.renewal_judged_at > request.ils.now() - 7 * DAY,
            ("recall", None): loan and loan.recalled,
            ("mark", None): loan and loan.mark,
        }[step[1], step[3]]
    )
