"""The central server: it keeps each request's state, and takes calls only in a possible order."""

import json

from tests.year.clock import HOUR

_OK = json.dumps({"status": "ok", "reason": "success", "errors": []})
_JSON = {"Content-Type": "application/json"}
_LENT = ("itemshipped", "receiveunshipped")
_HERE = ("itemreceived", "receiveunshipped")
_ENDS = ("finalcheckin", "cancelrequest", "cancelitemhold", "owningsitecancel", "localcheckout")
# A call of ours: one of the calls that must have gone before it, and those that it cannot follow.
_ORDER = {
    "itemshipped": (("itemhold",), _LENT),
    "owningsitecancel": (("itemhold", "localhold"), _LENT),
    "recall": (_LENT, ()),
    "finalcheckin": (_LENT, ()),
    "localcheckout": (("localhold",), ()),
    "cancelitemhold": (("patronhold",), ("itemshipped",)),
    "itemreceived": (("itemshipped",), _HERE),
    "receiveunshipped": (("patronhold",), ("itemshipped", *_HERE)),
    "borrowerrenew": (_HERE, ("intransit",)),
    "claimsreturned": (_HERE, ("intransit",)),
    "intransit": (_HERE, ("intransit", "returnuncirculated")),
    "returnuncirculated": (_HERE, ("intransit", "returnuncirculated")),
}


class Record:
    """What the central knows of one request."""

    def __init__(self):
        self.calls = {}  # the last body of each, in both directions
        self.last_sent_at = 0

    def has(self, *names):
        return any(name in self.calls for name in names)

    @property
    def ended(self):
        return self.has(*_ENDS)


class Central:
    def __init__(self, world):
        self.state = "up"  # or "down", "web page", "hanging"
        self.up_since = 0
        self._world = world

    @property
    def is_up(self):
        return self.state == "up"

    async def ready(self):
        """After an outage it takes what has queued up for it before it sends anything."""
        while not self.is_up or self._world.now() < self.up_since + HOUR:
            await self._world.hours(1, 3)

    async def send(self, request, name, **fields):
        """Whoever calls this has awaited `ready`, and then decided what to say."""
        now = self._world.now()
        body = {"transactionTime": int(now), **request.base_fields, **fields}
        request.record.calls[name], request.record.last_sent_at = body, now
        request.note(f"the central sends {name} {fields}")
        status, answer = await self._world.gateway.d2ir(name, request.id, body)
        if status == 400 and name == "itemreceived" and "RECALL" in answer["reason"]:
            self._world.checker.uncovered["itemreceived refused after our recall"].add(request)
        elif status != 200:
            request.violates("call refused", f"{name} got {status}: {answer['reason']}")

    def answer(self, path, data):
        if self.state == "hanging":
            return None
        if self.state == "down":
            return 503, {}, ""
        if path.endswith("/token"):
            return 200, _JSON, json.dumps({"access_token": "token", "expires_in": 599})
        if self.state == "web page":
            return 404, {"Content-Type": "text/html"}, "<html><h1>Not Found</h1></html>"
        name, tracking_id, _ = path.split("/")[-3:]
        request, body = self._world.requests[tracking_id], json.loads(data or "{}")
        record, (after, not_after) = request.record, _ORDER[name]
        request.note(f"the central is told {name} {body}")
        self._world.checker.central_was_told(request, name, body)
        if record.has(*after) and not record.has(*not_after) and not record.ended:
            record.calls[name] = body
            return 200, _JSON, _OK
        if not record.has(*after):
            request.violates("out of order", f"{name} came before {' or '.join(after)}")
        request.note(f"the central refuses {name}")
        hint = name == "receiveunshipped" and not record.ended and not record.has(*_HERE)
        headers = _JSON | ({"X-IR-Allowed-Circulation": "[ITEM RECEIVED]"} if hint else {})
        return 400, headers, json.dumps({"status": "failed", "reason": "Out of sequence"})
