"""The ILS's SIP2 server, with the habits of four products. It writes its frames by hand."""

from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

from tests.year.ils import ZONE, No

_FIXED = {"09": 37, "11": 38, "15": 19, "17": 18, "29": 38, "63": 31, "87": 19, "93": 2, "99": 8}
_FIXED |= {"10": 22, "12": 22, "16": 20, "30": 22}
_NO = {"09": "100NUN", "11": "120NUN", "15": "160N", "17": "18010001", "29": "300NUN", "87": "880N"}


@dataclass(frozen=True)
class Product:
    name: str
    hold_modes: str  # those of a 15 that it takes
    keys: dict  # what its librarian puts in the gateway's configuration
    holds_expire: bool = True
    second_checkin_is_ok: bool = False
    ending: str = "\r"


PRODUCTS = (
    Product("Koha", "+-", {}, holds_expire=False, ending="\r\n"),
    Product("Evergreen", "-", {"holds": "cancel-only"}, second_checkin_is_ok=True),
    Product("FOLIO", "", {}, second_checkin_is_ok=True),
    Product("Voyager", "+-", {"dialect": "voyager"}),
)


@lru_cache(maxsize=1024)
def stamp(moment):
    return datetime.fromtimestamp(moment, ZONE).strftime("%Y%m%d    %H%M%S")


def split(frame):
    """The fixed part, and the coded fields."""
    end = 2 + _FIXED[frame[:2]]
    return frame[2:end], {field[:2]: field[2:] for field in frame[end:].split("|") if field}


class SipServer:
    def __init__(self, ils, product, lists_holds, luck, checker):
        self.product = product
        self.state = "up"  # or "down", or "off-line"
        self._ils = ils
        self._lists_holds = lists_holds  # all of them, by barcode
        self._luck = luck
        self._checker = checker

    @property
    def is_up(self):
        return self.state == "up"

    def connect(self):
        if self.state == "down":
            raise ConnectionRefusedError("Connection refused")
        session = {}

        def answer(frame):
            reply = None if self.state == "down" else self._answer(frame, session)
            return reply and reply + self.product.ending

        return answer

    def _answer(self, frame, session):
        command, (fixed, fields) = frame[:2], split(frame)
        if command == "93":
            return "941"
        if command == "99":
            online, holds = "NY"[self.is_up], "NY"["+" in self.product.hold_modes]
            return f"98{online}YYYNN050003{self._now()}2.00AOELM|BXYYYNYYYYYYYNN{holds}YY|"
        patron = self._ils.patrons.get(fields.get("AA")) if self.is_up else None
        if command == "63":
            session["patron"] = patron
            return self._patron_information(patron, fixed[21:], fields)
        item = self._ils.items.get(fields.get("AB"))
        if not self.is_up:
            return self._no(command, fields, "System is off-line")
        if command == "17":
            return self._item_information(item, fields)
        if command == "15" and fixed[0] not in self.product.hold_modes:
            return None
        if not item:
            return self._no(command, fields, "Item not found")
        if command != "09" and not (patron and self._passes_gate(patron, session)):
            return self._no(command, fields, "Invalid patron")
        if self._luck.random() < 0.004 and command == "15" and fixed[0] == "+":
            reply = self._no(command, fields, "The record is in use. Try again")
        else:
            reply = self._write(command, fixed, fields, patron, item)
        if self._luck.random() < 0.002:
            reply, item.reply_lost_at = None, self._ils.now()
        return reply

    def _passes_gate(self, patron, session):
        return self.product.name != "Voyager" or session.get("patron") is patron

    def _write(self, command, fixed, fields, patron, item):
        ils, now = self._ils, self._now()
        about = f"AOELM|AA{fields.get('AA', '')}|AB{item.barcode}|AJ{item.title}|"
        try:
            if command == "09":
                return self._check_in(item)
            if command in ("15", "87"):
                self._hold(command, fixed[0], fields, patron, item)
                return f"{int(command) + 1}1{'YN'[bool(item.loan)]}{now}{about}"
            had = "NY"[bool(item.loan)]
            loan = (ils.check_out if command == "11" else ils.renew)(patron, item)
            loan.shown = True
            return f"{int(command) + 1}1{had}NY{now}{about}AH{self._due(loan)}|"
        except No as refusal:
            return self._no(command, fields, str(refusal))

    def _check_in(self, item):
        if loan := self._ils.check_in(item):
            loan.shown = True
        self._checker.gateway_checked_in(item, loan)
        ok = bool(loan) or self.product.second_checkin_is_ok
        reply = f"10{ok:d}YU{'NY'[bool(item.holds) or not ok]}{self._now()}"
        reply += f"AOELM|AB{item.barcode}|AQMAIN|AJ{item.title}|"
        reply += f"CV01|CY{item.holds[0].patron.card}|CTMAIN|" if item.holds else ""
        return reply if ok else reply + "AFItem not checked out|"

    def _hold(self, command, mode, fields, patron, item):
        ils, had = self._ils, self._ils.hold_of(patron, item)
        if mode == "-":
            if not had:
                raise No("")
            return ils.end_hold(had)
        if had and self.product.name == "Koha":
            raise No("")
        if command == "87" and not item.loan:
            raise No("The item is not charged")
        expires = None
        if "BW" in fields and self.product.holds_expire:
            expires = datetime.strptime(fields["BW"], "%Y%m%d    %H%M%S")
            expires = expires.replace(tzinfo=ZONE).timestamp()
        if command == "15":
            return ils.place_hold(patron, item, expires)
        ils.place_hold(patron, item).is_recall = True
        return ils.recall(item, expires)

    def _item_information(self, item, fields):
        name = self.product.name
        if not item:
            unknown = "00" if name == "Voyager" else "01"
            return f"18{unknown}0001{self._now()}AB{fields.get('AB', '')}|AJ|"
        if item.corrupt:
            return None
        reply = f"18{self._status(item)}0001{self._now()}AB{item.barcode}|AJ{item.title}|AQMAIN|"
        reply += f"CS{item.call_number}|" if item.call_number else ""
        reply += f"CF{len(item.holds)}|" if name != "Voyager" else ""
        if item.loan:
            item.loan.shown = True
            reply += f"AH{self._due(item.loan)}|"
        return reply

    def _status(self, item):
        name, loan = self.product.name, item.loan
        if loan and loan.mark:
            return "12" if loan.mark == "lost" else "11"
        if loan and item.in_transfer and name == "Koha":
            return "10"
        if loan:
            return "07" if loan.recalled and name == "Voyager" else "04"
        if item.missing:
            return "13"
        if item.holds and item.holds[0].trapped:
            return "08"
        return "07" if item.holds and name == "FOLIO" else "03"  # paged

    def _patron_information(self, patron, summary, fields):
        if not patron:
            why = "Invalid patron" if self.is_up else "System is off-line"
            about = f"AOELM|AA{fields.get('AA', '')}|AE|BLN|AF{why}|"
            return f"64YYYY{' ' * 10}001{self._now()}{'0000' * 6}{about}"
        now, holds = self._ils.now(), patron.holds
        if self.product.name == "FOLIO" and not self._lists_holds:
            holds = [hold for hold in holds if hold.item.loan]  # pages are left out
        lists = {
            "AS": [hold for hold in holds if hold.trapped],
            "AT": [item for item, loan in patron.loans.items() if loan.due < now],
            "AU": list(patron.loans),
            "AV": [],
            "BU": [hold for hold in holds if hold.is_recall and not hold.trapped],
            "CD": [hold for hold in holds if not (hold.trapped or hold.is_recall)],
        }
        status = ("YYYY" if patron.expired else "").ljust(14)
        counts = "".join(f"{len(entries):04}" for entries in lists.values())
        reply = f"64{status}001{self._now()}{counts}AOELM|AA{patron.card}|AEReader, A.|BLY|CQY|"
        if "Y" in summary:
            code = list(lists)[summary.index("Y")]
            page = lists[code][int(fields.get("BP", 1)) - 1 : int(fields.get("BQ", 9999))]
            reply += "".join(f"{code}{self._entry(code, each)}|" for each in page)
        return reply + ("AFThe patron's card has expired|" if patron.expired else "")

    def _entry(self, code, entry):
        if code in ("AT", "AU"):
            return entry.barcode
        if self._lists_holds or self.product.name == "FOLIO":
            return entry.item.barcode
        if self.product.name == "Koha":  # a title hold has no copy until it is trapped
            return entry.item.barcode if entry.trapped else ""
        return entry.item.title

    def _no(self, command, fields, why):
        about = f"AOELM|AA{fields.get('AA', '')}|AB{fields.get('AB', '')}|AJ|"
        return f"{_NO[command]}{self._now()}{about}" + (f"AF{why}|" if why else "")

    def _due(self, loan):
        if self.product.name == "Evergreen":
            return datetime.fromtimestamp(loan.due, ZONE).strftime("%Y-%m-%d %H:%M:%S")
        return stamp(loan.due)

    def _now(self):
        return stamp(int(self._ils.now()))
