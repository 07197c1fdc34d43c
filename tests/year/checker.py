"""Compare what the gateway says and does with what the world knows to be true."""

from collections import Counter, defaultdict
from datetime import datetime

from tests.year.clock import DAY
from tests.year.ils import ZONE

CHECKS = {
    "false news": "A central was told something false",
    "out of order": "A call overtook an earlier one",
    "news withheld": "A central was not told, and neither were staff",
    "call refused": "A central's proper call was refused",
    "loan ended": "A loan was ended whose book was not handed in",
    "wrongly cancelled": "A request was cancelled that could have been filled",
    "recall ignored": "A recall was neither honoured nor before staff",
    "misdirected": "A book was sent the wrong way",
    "stranded": "A book or request was left, and staff were not told",
    "held up": "A desk step waited although the ILS was working",
    "left behind": "A placeholder, hold or loan was left behind",
    "crash": "The gateway logged a crash",
}
_ENDED = ("FINAL_CHECKIN", "CANCEL_REQUEST", "BORROWING_SITE_CANCEL", "LOCAL_CHECKOUT")
_WEEK = 7 * 24  # hours
_CANCELS_BEFORE_THE_BRAKE = 5


class Checker:
    def __init__(self, world):
        self.violations = {}  # the first of each request, since the rest follow from it
        self.uncovered = defaultdict(set)  # the requests that met each stated limit
        self.tasks = Counter()  # by cause
        self.needless = {}  # the first needless task of each request
        self.calls = 0
        self.cancelled_by_broken_rules = 0
        self._world = world

    def violation(self, check, text, request):
        assert check in CHECKS
        if request:
            request.note(f"!!! {CHECKS[check]}: {text}")
        self.violations.setdefault(request or text, (check, text))

    # As things happen

    def central_was_told(self, request, name, body):
        self.calls += 1
        if body.get("callNumber") == "" and request.item.corrupt:
            self.uncovered["the ILS hung up when asked for the call number"].add(request)
            body = body | {"callNumber": request.item.call_number}
        if name == "owningsitecancel" and not (request.has("unfillable") or request.item.missing):
            self._judge_cancellation(request, body)
        elif not _is_true(request, name, body):
            self.violation("false news", f"{name} {body}", request)

    def gateway_checked_in(self, item, loan):
        if loan and loan.book_is_out:
            self.violation("loan ended", f"of {item.barcode}", self._last_request_for(item))

    def desk_step_was_taken(self, request, done):
        troubled = request.item.corrupt or request.item.reply_lost_at > self._world.now() - DAY
        if not done and self._world.sip.is_up and not self._world.central.is_up and not troubled:
            self.violation("held up", "a checkout waited for the central", request)

    def task_was_judged(self, request, task, something_was_wrong):
        self.tasks[task["cause"]] += 1
        if not something_was_wrong:
            request.note("!!! staff find that all was in order")
            self.needless.setdefault(request, f"{task['cause']}: {task['text']}")

    # In time

    def expect(self, request, check, text, is_so, weeks=1):
        """Within a week it must be so, or the request must be before staff."""

        async def look_later():
            world = self._world
            for _ in range(weeks):
                if not is_so():
                    await world.opening_hours(_WEEK, _WEEK)
            while not is_so() and (world.outage_is_recent() or world.proxy.expired):
                await world.opening_hours(48, 48)
            if not (is_so() or request.view()["tasks"] or self._was_never_seen(request)):
                self.violation(check, text, request)

        self._world.start(look_later())

    def expect_staff_to_hear(self, request):
        """Of something that only they can settle, and that time alone may have to show."""
        since = self._world.now()
        self.expect(
            request,
            "stranded",
            "staff were never asked about it",
            lambda: (
                request.record.ended
                or request.has("written off")
                or request.facts.get("before staff", 0) >= since
            ),
            weeks=5,
        )

    def story_ended(self, request):
        self._world.start(self._check_ending(request))

    async def _check_ending(self, request):
        for _ in range(6):
            await self._world.opening_hours(_WEEK, _WEEK)
            view = request.view()
            closed = view["state"] in _ENDED and request.record.ended and not view["pending"]
            if not view["placeholder"] and (closed or request.has("written off")):
                return
        if view["placeholder"]:
            self.violation("left behind", f"{view['placeholder']} never came free", request)
        elif not (view["tasks"] or self._was_never_seen(request)):
            self.violation("stranded", f"the request stays in {view['state']}", request)

    def year_ended(self):
        world = self._world
        for request in world.requests.values():
            if request.is_open:
                self.violation("stranded", "its story never ended", request)
        for patron in (world.proxy, *world.readers):
            for item in [hold.item for hold in patron.holds]:
                self.violation(
                    "left behind", f"a hold on {item.barcode}", self._last_request_for(item)
                )
            for item, loan in patron.loans.items():
                if not loan.book_is_out or item in world.placeholders:
                    text = f"a loan of {item.barcode}"
                    self.violation("left behind", text, self._last_request_for(item))
        for crash in world.gateway.crashes:
            self.violation("crash", crash, None)

    # Explaining

    def story_of(self, request):
        """With what happened meanwhile to other requests for the same item."""
        lines = self._lines_of(request)
        first, last = request.diary[0][0], max(at for at, _ in lines)
        for other in self._world.requests.values():
            if other is not request and other.item and other.item is request.item:
                theirs = self._lines_of(other)
                lines += [
                    (at, f"[{other.id}] {text}") for at, text in theirs if first <= at <= last
                ]
        return "\n".join(
            f"  {datetime.fromtimestamp(at, ZONE):%a %d %b %H:%M:%S}  {text}"
            for at, text in sorted(lines, key=lambda line: line[0])
        )

    def _lines_of(self, request):
        gateways = self._world.gateway.history(request.id)
        return [*request.diary, *((at, f"    gateway: {text}") for at, text in gateways)]

    def _judge_cancellation(self, request, body):
        if request.item.wrongly_refused_at:
            self.cancelled_by_broken_rules += 1
            if self.cancelled_by_broken_rules <= _CANCELS_BEFORE_THE_BRAKE:
                self.uncovered["cancelled while the ILS's rules refused every hold"].add(request)
                return
        self.violation("wrongly cancelled", body.get("reason", ""), request)

    def _was_never_seen(self, request):
        """SIP2 has no history, so nothing shows a loan that is over."""
        if unseen := request.has("handed in") and request.loan and not request.loan.shown:
            self.uncovered["a loan began and ended between two looks"].add(request)
        return unseen

    def _last_request_for(self, item):
        return next((r for r in reversed(self._world.requests.values()) if r.item is item), None)


def _is_true(request, name, body):
    has, loan = request.has, request.loan
    match name:
        case "itemshipped":
            book = request.item
            described = (body["itemBarcode"], body["callNumber"]) == (
                book.barcode,
                book.call_number,
            )
            return has("pulled") and described
        case "finalcheckin":
            return has("handed in")
        case "recall":
            asked = request.facts.get("asked to renew")
            refused = asked and loan.renewal_judged_at >= asked and not request.covers_renewal
            return has("recalled") or refused
        case "localcheckout":
            # She may have asked twice for the one book, and then one loan fills both requests.
            return has("at the counter") or request.item in request.patron.loans
        case "cancelitemhold":
            return has("withdrawn")
        case "itemreceived" | "receiveunshipped":
            return has("arrived")
        case "borrowerrenew":
            return any(abs(body["dueDateTime"] - due) < DAY for due in request.renewed_until)
        case "claimsreturned":
            return has("claimed")
        case "intransit":
            return has("handed in", "off the shelf")
        case "returnuncirculated":
            leaving = has("off the shelf") or (has("arrived") and not request.is_wanted)
            return leaving and not has("collected")
    return has("unfillable") or request.item.missing
