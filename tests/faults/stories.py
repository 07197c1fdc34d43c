"""The traffic: whole life cycles, each noting what the ILS and the central should end up with."""

import asyncio

_BOOK = {"title": "Tide Tables", "centralItemType": 1, "pickupLocation": "elmcd:Elm Desk:ELM"}


async def local(call):
    story, chance = call.story, call.rng.random
    item = story.items[0]
    call.fields = _who(story.patron, "elmw1", item, "elmw1")
    story.asked["hold"] += 1
    await call.central("localhold", **_BOOK)
    if chance() < 0.3:  # the central picks another copy, perhaps while the first 15 is out
        item = call.fields["itemId"] = story.items[1]
        story.asked["hold"] += 1
        await call.central("localhold", **_BOOK)
    if (ending := chance()) < 0.1:
        story.held = item
    elif ending < 0.4:
        await _cancel(call, "cancelrequest", reasonCode=7)
    elif ending < 0.5:
        await _act(call, "owningsitecancel")
    else:
        await _lend(call, "localcheckout", story.patron, item)


async def lending(call):
    story, chance = call.story, call.rng.random
    item = story.items[0]
    call.fields = _who("far1", "river", item, "elmw1")
    story.asked["hold"] += 1
    await call.central(
        "itemhold",
        pickupLocation="riv:Riverside:RIVERSIDE:14",
        centralPatronType=200,
        patronName="Sample, Remote",
    )
    if chance() < 0.2:
        item = call.fields["itemId"] = story.items[1]
        story.asked["hold"] += 1
        await _act(call, "transferrequest", newItemId=item)
    if (ending := chance()) < 0.15:
        return await _cancel(call, "cancelitemhold")
    if ending < 0.25:
        return await _act(call, "owningsitecancel")
    await _lend(call, "itemshipped", call.member.proxy, item)
    await call.central("itemreceived", centralItemType=1, centralPatronType=200)
    if chance() < 0.4:
        due = call.library.loans[item].due + call.library.loan_period
        story.asked["renew"] += 1
        await call.central("borrowerrenew", dueDateTime=int(due.timestamp()))
        await call.settled()
    elif chance() < 0.3:
        await _act(call, "recall")
    await call.central("intransit")
    return await _take_in(call, "finalcheckin", item)


async def borrowing(call):
    story, chance = call.story, call.rng.random
    barcode = f"lender-{story.name}"
    call.fields = _who(story.patron, "elmw1", "i77", "river")
    story.asked["hold"] += 1
    await call.central("patronhold", **_BOOK)
    if (ending := chance()) < 0.15:
        return await _cancel(call, "cancelrequest", reasonCode=7)
    if ending < 0.25:
        return await _act(call, "cancelitemhold")
    await call.central("itemshipped", itemBarcode=barcode)
    await call.settled()
    await _take_in(call, "itemreceived", barcode)
    if chance() < 0.15:
        await _act(call, "returnuncirculated")
    else:
        await _lend(call, "checkout", story.patron, barcode)
        if chance() < 0.3:
            story.asked["renew"] += 1
            await _act(call, "borrowerrenew")
        await _take_in(call, "intransit", barcode)
    return await call.central("finalcheckin")


async def scsb(call):
    story, chance = call.story, call.rng.random
    story.asked["hold"] += 1
    give_up = chance() < 0.7
    copies = call.rng.choice((1, 1, 2, 3))
    outcomes = await asyncio.gather(
        *(call.scsb("hold", give_up) for _ in range(copies)), return_exceptions=True
    )
    for outcome in outcomes:
        if isinstance(outcome, BaseException):
            raise outcome
    if not any(outcomes):
        return
    if chance() < 0.4:
        await asyncio.sleep(chance())
        await call.scsb("hold")
    if (ending := chance()) < 0.1:
        story.held = story.items[0]
    elif ending < 0.6:
        await call.scsb("cancel")
    else:
        story.asked["checkout"] += 1
        call.library.checkout(story.patron, story.items[0])  # at the desk, in the ILS's own client
        await call.scsb("checkin")


async def browsing(call):
    """A patron at a kiosk with one of the library's own books."""
    patron, item = call.story.patron, call.story.items[0]
    call.story.asked["checkout"] += 1
    await call.kiosk("patron", patron)
    await call.kiosk("checkout", patron, item, worked=lambda: item in call.library.loans)
    await call.kiosk("checkin", item)


WEIGHTS = {local: 3, lending: 3, borrowing: 3, scsb: 6, browsing: 1}


def _who(patron, patron_agency, item, item_agency):
    return {
        "patronId": patron,
        "patronAgencyCode": patron_agency,
        "itemId": item,
        "itemAgencyCode": item_agency,
    }


async def _cancel(call, name, **fields):
    """Before, during or after the hold that it undoes."""
    await asyncio.sleep(call.rng.choice((0, 0.01, 0.1, 1)))
    await call.central(name, **fields)


async def _act(call, name, **fields):
    _owe(call, name)
    await call.staff(name, **fields)


async def _lend(call, event, patron, barcode):
    call.story.asked["checkout"] += 1
    if call.rng.random() < 0.5:
        return await _act(call, event)
    item = (await call.settled())["placeholder"] or barcode
    _owe(call, event)
    await call.kiosk("checkout", patron, barcode, worked=lambda: item in call.library.loans)
    return await call.happened(event)  # if the kiosk got no answer, the watcher must notice


async def _take_in(call, event, barcode):
    if call.rng.random() < 0.5:
        return await _act(call, event)
    _owe(call, event)
    await call.kiosk("checkin", barcode)
    return await call.happened(event)


def _owe(call, event):
    if event != "checkout":  # which no central hears of
        call.story.owed.append(event)
