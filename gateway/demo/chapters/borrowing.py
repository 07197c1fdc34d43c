"""The chapter on borrowing another library's book for one of our patrons."""

import sip2
from gateway.demo import books, loans
from gateway.demo.books import PATRON, PLACEHOLDERS
from gateway.demo.callers import Callers


async def tell(gateway: Callers) -> None:
    book, placeholder, systems = books.MOONSTONE, PLACEHOLDERS[0], gateway.systems
    loan = loans.borrowed("510003", book, "river", PATRON)
    gateway.explain(
        f"Our patron wants {book.title} from Riverside. SIP2 cannot create a record for it, so a"
        " placeholder item stands in."
    )
    await gateway.central("patronhold", loan)
    claim = f"Our patron wants {book.title}. PUL holds a stand-in, {placeholder}"
    gateway.check(claim, systems.holders(placeholder), [PATRON])

    gateway.explain(
        f"Riverside ships it, and a 17 makes sure that its barcode, {book.barcode}, is not also one"
        " of PUL's. Staff scan it when it arrives."
    )
    await gateway.central("itemshipped", loan, itemBarcode=book.barcode)
    await gateway.scan(loan)
    shelf = [hold.item for hold in systems.pul.ready_holds_of(PATRON)], gateway.told(loan)
    claim = "The book arrives. It is on the hold shelf, and the central knows"
    gateway.check(claim, shelf, ([placeholder], ["itemreceived"]))

    gateway.explain("The patron borrows it at a kiosk. The gateway swaps barcode and title.")
    checkout = sip2.Checkout(institution_id="PUL", patron_id=PATRON, item_id=book.barcode)
    reply = await gateway.kiosk(checkout, loan)
    claim = f"PUL lends {placeholder}, and the kiosk's receipt says {book.title}"
    gateway.check(claim, (systems.borrower(placeholder), reply.get("AJ")), (PATRON, book.title))

    gateway.explain("Weeks later it comes back through the kiosk. Staff do nothing.")
    checkin = sip2.Checkin(institution_id="PUL", current_location="MAIN", item_id=book.barcode)
    reply = await gateway.kiosk(checkin, loan)
    gateway.check(
        "It is returned. The central knows, and the kiosk sets it aside (CV03)",
        (systems.borrower(placeholder), gateway.told(loan)[1:], reply.get("CV")),
        (None, ["intransit"], "03"),
    )

    gateway.explain("Riverside has its book again.")
    closed = await gateway.central("finalcheckin", loan)
    left = closed["state"], systems.holders(placeholder), systems.borrower(placeholder)
    claim = f"Riverside has it again, and no hold or loan is left on {placeholder}"
    gateway.check(claim, left, ("FINAL_CHECKIN", [], None))
