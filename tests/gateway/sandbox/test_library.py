from datetime import date

import pytest

from gateway.sandbox import Library, Reason, Refusal, Status


def stocked(**options):
    library = Library(**options)
    library.add_patron("21")
    library.add_patron("22")
    library.add_item("31")
    return library


def reason(operation, *args):
    with pytest.raises(Refusal) as caught:
        operation(*args)
    return caught.value.reason


def test_a_repeat_places_a_second_hold_unless_told_not_to():
    library = stocked()
    library.place_hold("21", "31")
    library.place_hold("21", "31")
    assert library.ledger == [("hold", "21", "31")] * 2
    library.refuse_repeat_holds = True
    assert reason(library.place_hold, "21", "31") is Reason.ALREADY_HELD
    assert len(library.holds_of("21")) == len(library.ledger) == 2


def test_checkin_traps_the_oldest_hold_and_checkout_fills_it():
    library = stocked()
    library.checkout("21", "31")
    hold = library.place_hold("22", "31")
    later = library.place_hold("21", "31")
    assert library.checkin("31").hold is hold
    assert library.items["31"].status is Status.ON_HOLD_SHELF
    assert reason(library.checkout, "21", "31") is Reason.HELD_FOR_ANOTHER
    library.checkout("22", "31")
    assert list(library.holds_of(item="31")) == [later]
    assert not library.ready_holds_of("22")
    assert not library.loans_of("21")


@pytest.mark.parametrize("accepted", [False, True])
def test_checkin_without_a_loan_still_traps(accepted):
    library = stocked(accept_idle_checkin=accepted)
    hold = library.place_hold("21", "31")
    assert library.checkin("31") == (accepted, None, hold)
    library.cancel_hold("21", "31")
    assert library.items["31"].status is Status.AVAILABLE


def test_renewals_and_recalls():
    library = stocked()
    assert reason(library.recall, "22", "31") is Reason.NOT_ON_LOAN
    due = library.checkout("21", "31").due
    assert library.checkout("21", "31").due == due + library.loan_period
    assert reason(library.renew, "22", "31") is Reason.ON_LOAN
    library.recall("22", "31")
    assert reason(library.renew, "21", "31") is Reason.NOT_RENEWABLE
    library.cancel_hold("22", "31")
    assert library.renew("21", "31").renewals == 2


def test_refusals_leave_no_trace():
    library = stocked(pickup_locations={"ELM"})
    library.add_patron("23", blocked=True)
    library.add_patron("24", expires=date(2001, 1, 1))
    library.add_item("32", holdable=False)
    assert reason(library.place_hold, "23", "31") is Reason.BLOCKED
    assert reason(library.checkout, "24", "31") is Reason.EXPIRED
    assert reason(library.place_hold, "21", "32") is Reason.NOT_HOLDABLE
    assert reason(library.place_hold, "21", "31", "OAK") is Reason.BAD_PICKUP
    assert reason(library.place_hold, "29", "31") is Reason.UNKNOWN_PATRON
    assert reason(library.checkin, "39") is Reason.UNKNOWN_ITEM
    assert reason(library.create_item, "31", "Again") is Reason.BARCODE_TAKEN
    assert library.ledger == []


def test_invents_records_on_first_use():
    library = Library(invent=True)
    library.place_hold("21", "31")
    assert library.item_by_id(library.items["31"].id).barcode == "31"
    assert library.patron_by_id("185") is library.patrons["185"]
