"""What programs and people outside can depend on, as facts about named things.

A fact that starts with "needs" is a demand on the caller: none may be added. Any other fact is
an offer: none may go. Only what every release has is imported, so that any can describe itself.
"""

import inspect
import json
import re
from xml.etree import ElementTree

import click

import sip2
from gateway.cli import main
from gateway_http.listener import ROUTES
from tests.support.cli import run
from tests.support.site import ITEM, LENDERS_BARCODE, PATRON, STAFF

_LITERAL = (str, bytes, int, float, tuple, type(None))


def breaks(released, today):
    found = []
    for thing, facts in released.items():
        if thing not in today:
            found.append(f"{thing} is gone")
            continue
        for fact in sorted({*facts} ^ {*today[thing]}):
            if fact.startswith("needs") and fact not in facts:
                found.append(f"{thing} now {fact}")
            elif not fact.startswith("needs") and fact in facts:
                found.append(f"{thing} lost: {fact}")
    return found


def library(inherited=True):
    things = {}
    public = [getattr(sip2, name) for name in sip2.__all__]
    for name, value in zip(sip2.__all__, public, strict=True):
        facts = things[f"sip2.{name}"] = signature(value)
        if not inspect.isclass(value):
            continue
        bases = [base for base in value.__mro__[1:-1] if base in public or _is_standard(base)]
        facts += [f"is a {base.__name__}" for base in bases]
        for member, found in inspect.getmembers(value):
            is_own = inherited or not any(hasattr(base, member) for base in bases)
            is_public = not member.startswith("_") or member in ("__aenter__", "__enter__")
            if is_own and is_public and inspect.isroutine(found):
                things[f"sip2.{name}.{member}"] = signature(found)
            elif is_own and is_public:
                facts.append(f"has {member}")
    return things


def _is_standard(cls):
    return cls.__module__ == "builtins"


def signature(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    facts = []
    for place, each in enumerate(parameters):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            facts.append(f"takes any {each.kind.description}")
            continue
        default = f"={each.default!r}" if isinstance(each.default, _LITERAL) else ""
        facts.append(f"takes {each.name}{default}")
        if each.kind != each.KEYWORD_ONLY:
            facts.append(f"{each.name} is argument {place}")
        if each.default is each.empty:
            facts.append(f"needs {each.name}")
    # A parameter that gains a default is still taken.
    return list(dict.fromkeys(facts + [fact.partition("=")[0] for fact in facts]))


def commands(command=main, name="sip2-gateway"):
    facts = []
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for each in command.params:
        if each in arguments:
            names = [f"argument {arguments.index(each)}"]
        else:
            names = [*each.opts, *each.secondary_opts]
        for one in names:
            facts.append(f"takes {one}" + (" alone" if getattr(each, "is_flag", False) else ""))
        facts += [f"{names[0]} may be {choice}" for choice in getattr(each.type, "choices", ())]
        facts += [f"reads {each.envvar}"] * bool(each.envvar) + [
            f"needs {names[0]}"
        ] * each.required
    things = {name: facts}
    for word, below in getattr(command, "commands", {}).items():
        things |= commands(below, f"{name} {word}")
    return things


async def routes(site):
    """Every route, with what the OpenAPI document says that it takes and answers."""
    things = {f"{route.method} {route.path}": [] for route in ROUTES}
    document = (await site.http("GET", "/openapi.json")).json
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            facts = things[f"{method.upper()} {path}"]
            for each in operation["parameters"]:
                name = f"{each['in']} {each['name']}"
                facts += [f"takes {name}", *[f"needs {name}"] * each["required"]]
            for content in operation.get("requestBody", {}).get("content", {}).values():
                facts += [f"takes {key}" for key in _described(content["schema"])]
                facts += [f"needs {key}" for key in content["schema"].get("required", ())]
            for content in operation["responses"]["200"]["content"].values():
                facts += [f"answers {key}" for key in _described(content["schema"])]
    for name, schema in document["components"]["schemas"].items():
        things[f"schema {name}"] = list(_described(schema))
    return things


def _described(schema, prefix=""):
    for name, below in schema.get("properties", {}).items():
        yield prefix + name
        if name != "results":  # the same keys again
            yield from _described(below.get("items", below), f"{prefix}{name}.")


async def answers(site):
    """The keys of real answers, and then the metrics that these calls have moved."""
    said = {}
    card = {"visiblePatronId": PATRON, "patronAgencyCode": "elmw1", "patronName": "Sample, Pat"}
    said["verifypatron"] = (await site.central.send("verifypatron", None, card)).json
    said["patronhold"] = (await site.send("patronhold")).json
    said["a refused call"] = (await site.send("itemhold", "t2", itemId=None)).json
    await site.settled()
    said["a transaction"] = await site.d2ir("itemshipped")
    said["a scan"] = (await site.scan(LENDERS_BARCODE)).json
    said["a refused action"] = (await site.post_action("recall")).json
    said["a list"] = (await site.http("GET", "/staff/api/transactions", headers=STAFF)).json
    said["readyz"] = (await site.http("GET", "/readyz")).json
    for arguments in (("list",), ("show", "lakes", "t1")):
        done = await run(site, "transactions", *arguments, "--json")
        said[f"transactions {arguments[0]} --json"] = json.loads(done.stdout)
    for name in ("holdItem", "cancelHoldItem", "checkoutItem", "checkinItem"):
        said[name] = await site.scsb(name)
    for name in ("itemInformation", "patronInformation"):
        said[name] = await site.scsb(name)
    things = {f"answer to {name}": sorted({*_keys(body)}) for name, body in said.items()}

    path = f"/vxws/record/1/items/31002/hold?patron={PATRON}&patron_homedb=1@ELMDB"
    form = ElementTree.fromstring((await site.http("GET", path)).text)
    things["answer to vxws"] = sorted(
        {f"{e.tag} {key}" for e in form.iter() for key in ("", *e.attrib)}
    )
    await (await site.kiosk()).checkin(ITEM)
    page = (await site.http("GET", "/metrics")).text
    for name, kind in re.findall(r"^# TYPE (gateway_\w+) (\w+)", page, re.MULTILINE):
        series = " ".join(re.findall(rf"^{name}(?:_count)?\{{.*", page, re.MULTILINE))
        labels = sorted({*re.findall(r'(\w+)="', series)})
        things[f"metric {name}"] = [f"is a {kind}", *(f"has label {each}" for each in labels)]
    return things


def _keys(value, prefix=""):
    if isinstance(value, list):
        for each in value:
            yield from _keys(each, prefix)
    elif isinstance(value, dict):
        for name, each in value.items():
            yield prefix + name
            yield from _keys(each, f"{prefix}{name}.")
