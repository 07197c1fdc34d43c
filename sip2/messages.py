"""The table of messages: all of SIP 2.00, and Voyager's additions.

It alone drives reading and writing. Fields are written in the order in which they are listed.
Each reply comes before the request that it answers.
"""

from typing import Self

from .fields import (
    BIT,
    COUNT,
    CURRENCY,
    DATE,
    FEE_TYPE,
    LANGUAGE,
    LIMIT,
    MEDIA_TYPE,
    PATRON_STATUS,
    VERSION,
    YN,
    YNU,
    Code,
    Coded,
    DueDate,
    Fixed,
    Marks,
    Number,
    Repeated,
    Text,
    Typed,
)
from .message import Message, Request, Response

# The connection


class LoginResponse(Response, command="94"):
    ok = Fixed(BIT)


class Login(Request[LoginResponse], command="93"):
    uid_algorithm = Fixed(Text(1, "[0-9A-Za-z]", "0"))
    pwd_algorithm = Fixed(Text(1, "[0-9A-Za-z]", "0"))
    user = Coded("CN", required=True)
    password = Coded("CO", required=True)
    location = Coded("CP")


class AcsStatus(Response, command="98"):
    online_status = Fixed(YN)
    checkin_ok = Fixed(YN)
    checkout_ok = Fixed(YN)
    acs_renewal_policy = Fixed(YN)
    status_update_ok = Fixed(YN)
    offline_ok = Fixed(YN)
    timeout_period = Fixed(Number(3, "999"))
    retries_allowed = Fixed(Number(3, "999"))
    date_time_sync = Fixed(DATE)
    protocol_version = Fixed(VERSION)
    institution_id = Coded("AO", required=True)
    library_name = Coded("AM")
    supported_messages = Typed("BX", Marks(16, "N"), required=True)
    terminal_location = Coded("AN")

    BX_ORDER = tuple("23 11 09 01 99 97 93 63 35 37 17 19 25 15 29 65".split())  # noqa: SIM905

    def supports(self, command: str | type[Message]) -> bool | None:
        """What BX says about a request (`Hold` or "15"); None if nothing. Servers get it wrong."""
        command = command if isinstance(command, str) else command.command
        mark = dict(zip(self.BX_ORDER, self.get("BX", ""), strict=False)).get(command, "")
        return YN.parse(mark)


class ScStatus(Request[AcsStatus], command="99"):
    status_code = Fixed(Text(1, "[012]", "0"))
    max_print_width = Fixed(Number(3, "080"))
    protocol_version = Fixed(VERSION)

    def voyager(self) -> Self:
        """A copy with the `Y` that turns Voyager's extensions on."""
        other = self.replace()
        other.extra = "Y"
        return other

    def standard(self) -> Self:
        other = self.replace()
        other.extra = ""
        return other

    def _lead_in(self, delimiter: str) -> str:
        return self.extra + delimiter if self.extra in ("Y", "N") else ""


class ScResend(Response, command="96"):
    """The server asks for the last request again."""


class AcsResend(Request[ScResend], command="97"):
    """The client asks for the last reply again."""


# Patrons


class _PatronStanding(Response):
    patron_status = Fixed(PATRON_STATUS)
    language = Fixed(LANGUAGE)
    transaction_date = Fixed(DATE)
    institution_id = Coded("AO", required=True)
    patron_id = Coded("AA", required=True)
    personal_name = Coded("AE", required=True)
    valid_patron = Typed("BL", YN)
    valid_patron_password = Typed("CQ", YN)
    currency_type = Typed("BH", CURRENCY)
    fee_amount = Coded("BV")


class PatronStatusResponse(_PatronStanding, command="24"):
    pass


class PatronStatus(Request[PatronStatusResponse], command="23"):
    language = Fixed(LANGUAGE)
    transaction_date = Fixed(DATE)
    institution_id = Coded("AO", required=True)
    patron_id = Coded("AA", required=True)
    terminal_password = Coded("AC", required=True)
    patron_password = Coded("AD", required=True)


class BlockPatron(Request[PatronStatusResponse], command="01"):
    card_retained = Fixed(YN)
    transaction_date = Fixed(DATE)
    institution_id = Coded("AO", required=True)
    blocked_card_message = Coded("AL", required=True)
    patron_id = Coded("AA", required=True)
    terminal_password = Coded("AC", required=True)


class PatronEnableResponse(_PatronStanding, command="26"):
    pass


class PatronEnable(Request[PatronEnableResponse], command="25"):
    transaction_date = Fixed(DATE)
    institution_id = Coded("AO", required=True)
    patron_id = Coded("AA", required=True)
    terminal_password = Coded("AC")
    patron_password = Coded("AD")


class PatronInformationResponse(Response, command="64"):
    patron_status = Fixed(PATRON_STATUS)
    language = Fixed(LANGUAGE)
    transaction_date = Fixed(DATE)
    hold_items_count = Fixed(COUNT)
    overdue_items_count = Fixed(COUNT)
    charged_items_count = Fixed(COUNT)
    fine_items_count = Fixed(COUNT)
    recall_items_count = Fixed(COUNT)
    unavailable_holds_count = Fixed(COUNT)
    institution_id = Coded("AO", required=True)
    patron_id = Coded("AA", required=True)
    personal_name = Coded("AE", required=True)
    hold_items_limit = Typed("BZ", LIMIT)
    overdue_items_limit = Typed("CA", LIMIT)
    charged_items_limit = Typed("CB", LIMIT)
    valid_patron = Typed("BL", YN)
    valid_patron_password = Typed("CQ", YN)
    currency_type = Typed("BH", CURRENCY)
    fee_amount = Coded("BV")
    fee_limit = Coded("CC")
    hold_items = Repeated("AS")
    overdue_items = Repeated("AT")
    charged_items = Repeated("AU")
    fine_items = Repeated("AV")
    recall_items = Repeated("BU")
    unavailable_hold_items = Repeated("CD")
    home_address = Coded("BD")
    email = Coded("BE")
    home_phone = Coded("BF")
    patron_group = Coded("PT")  # Voyager


class PatronInformation(Request[PatronInformationResponse], command="63"):
    language = Fixed(LANGUAGE)
    transaction_date = Fixed(DATE)
    summary = Fixed(Marks(10))
    institution_id = Coded("AO", required=True)
    patron_id = Coded("AA", required=True)
    terminal_password = Coded("AC")
    patron_password = Coded("AD")
    start_item = Coded("BP")
    end_item = Coded("BQ")

    @staticmethod
    def summary_for(code: str) -> str:
        """The `summary` that asks for the list with this code."""
        lists = ("AS", "AT", "AU", "AV", "BU", "CD")
        if code not in lists:
            raise ValueError(f"a 64 lists {', '.join(lists)}, not {code!r}")
        return (" " * lists.index(code) + "Y").ljust(10)


class EndSessionResponse(Response, command="36"):
    end_session = Fixed(YN)
    transaction_date = Fixed(DATE)
    institution_id = Coded("AO", required=True)
    patron_id = Coded("AA", required=True)


class EndSession(Request[EndSessionResponse], command="35"):
    transaction_date = Fixed(DATE)
    institution_id = Coded("AO", required=True)
    patron_id = Coded("AA", required=True)
    terminal_password = Coded("AC")
    patron_password = Coded("AD")


class FeePaidResponse(Response, command="38"):
    payment_accepted = Fixed(YN)
    transaction_date = Fixed(DATE)
    institution_id = Coded("AO", required=True)
    patron_id = Coded("AA", required=True)
    transaction_id = Coded("BK")


class FeePaid(Request[FeePaidResponse], command="37"):
    transaction_date = Fixed(DATE)
    fee_type = Fixed(FEE_TYPE)
    payment_type = Fixed(Code(2))
    currency_type = Fixed(CURRENCY)
    fee_amount = Coded("BV", required=True)
    institution_id = Coded("AO", required=True)
    patron_id = Coded("AA", required=True)
    terminal_password = Coded("AC")
    patron_password = Coded("AD")
    fee_id = Coded("CG")
    transaction_id = Coded("BK")


# Loans


class _Loan(Response):
    ok = Fixed(BIT)
    renewal_ok = Fixed(YN)
    magnetic_media = Fixed(YNU)
    desensitize = Fixed(YNU)
    transaction_date = Fixed(DATE)
    institution_id = Coded("AO", required=True)
    patron_id = Coded("AA", required=True)
    item_id = Coded("AB", required=True)
    title = Coded("AJ", required=True)
    due_date = Coded("AH", required=True)
    fee_type = Typed("BT", FEE_TYPE)
    security_inhibit = Typed("CI", YN)
    currency_type = Typed("BH", CURRENCY)
    fee_amount = Coded("BV")
    media_type = Typed("CK", MEDIA_TYPE)
    item_properties = Coded("CH")
    transaction_id = Coded("BK")


class CheckoutResponse(_Loan, command="12"):
    pass


class Checkout(Request[CheckoutResponse], command="11"):
    sc_renewal_policy = Fixed(YN)
    no_block = Fixed(YN)
    transaction_date = Fixed(DATE)
    nb_due_date = DueDate(DATE)
    institution_id = Coded("AO", required=True)
    patron_id = Coded("AA", required=True)
    item_id = Coded("AB", required=True)
    terminal_password = Coded("AC", required=True)
    item_properties = Coded("CH")
    patron_password = Coded("AD")
    fee_acknowledged = Typed("BO", YN)
    cancel = Typed("BI", YN)


class RenewResponse(_Loan, command="30"):
    pass


class Renew(Request[RenewResponse], command="29"):
    third_party_allowed = Fixed(YN)
    no_block = Fixed(YN)
    transaction_date = Fixed(DATE)
    nb_due_date = DueDate(DATE)
    institution_id = Coded("AO", required=True)
    patron_id = Coded("AA", required=True)
    patron_password = Coded("AD")
    item_id = Coded("AB")
    title = Coded("AJ")
    terminal_password = Coded("AC")
    item_properties = Coded("CH")
    fee_acknowledged = Typed("BO", YN)


class RenewAllResponse(Response, command="66"):
    ok = Fixed(BIT)
    renewed_count = Fixed(Number(4))
    unrenewed_count = Fixed(Number(4))
    transaction_date = Fixed(DATE)
    institution_id = Coded("AO", required=True)
    renewed_items = Repeated("BM")
    unrenewed_items = Repeated("BN")


class RenewAll(Request[RenewAllResponse], command="65"):
    transaction_date = Fixed(DATE)
    institution_id = Coded("AO", required=True)
    patron_id = Coded("AA", required=True)
    patron_password = Coded("AD")
    terminal_password = Coded("AC")
    fee_acknowledged = Typed("BO", YN)


class CheckinResponse(Response, command="10"):
    ok = Fixed(BIT)
    resensitize = Fixed(YN)
    magnetic_media = Fixed(YNU)
    alert = Fixed(YN)
    transaction_date = Fixed(DATE)
    institution_id = Coded("AO", required=True)
    item_id = Coded("AB", required=True)
    permanent_location = Coded("AQ", required=True)
    title = Coded("AJ")
    sort_bin = Coded("CL")
    patron_id = Coded("AA")
    media_type = Typed("CK", MEDIA_TYPE)
    item_properties = Coded("CH")
    # 3M's extensions for sorters
    collection = Coded("CR")
    call_number = Coded("CS")
    destination = Coded("CT")
    alert_type = Coded("CV")
    hold_patron_id = Coded("CY")
    hold_patron_name = Coded("DA")


class Checkin(Request[CheckinResponse], command="09"):
    no_block = Fixed(YN)
    transaction_date = Fixed(DATE)
    return_date = Fixed(DATE)
    current_location = Coded("AP", required=True)
    institution_id = Coded("AO", required=True)
    item_id = Coded("AB", required=True)
    terminal_password = Coded("AC", required=True)
    item_properties = Coded("CH")
    cancel = Typed("BI", YN)


# Holds, and Voyager's recalls


class _Queued(Response):
    ok = Fixed(BIT)
    available = Fixed(YN)
    transaction_date = Fixed(DATE)
    expiration_date = Typed("BW", DATE)
    queue_position = Coded("BR")
    pickup_location = Coded("BS")
    institution_id = Coded("AO", required=True)
    patron_id = Coded("AA", required=True)
    item_id = Coded("AB")
    title = Coded("AJ")
    bib_id = Coded("MA")  # Voyager, like the next two
    isbn = Coded("MB")
    lccn = Coded("MC")


class HoldResponse(_Queued, command="16"):
    pass


class RecallResponse(_Queued, command="88"):
    """Voyager only. The layout is unconfirmed."""


class _Queue:
    # An unreadable mode must never be repaired into "add" or "delete".
    hold_mode = Fixed(Text(1, "[-+*]", ""))
    transaction_date = Fixed(DATE)
    expiration_date = Typed("BW", DATE)
    pickup_location = Coded("BS")
    hold_type = Typed("BY", Code(1))
    institution_id = Coded("AO", required=True)
    patron_id = Coded("AA", required=True)
    patron_password = Coded("AD")
    item_id = Coded("AB")
    title = Coded("AJ")
    terminal_password = Coded("AC")
    fee_acknowledged = Typed("BO", YN)
    bib_id = Coded("MA")  # Voyager


class Hold(_Queue, Request[HoldResponse], command="15"):
    """`hold_mode` is `+` to add, `-` to delete or `*` to change."""


class Recall(_Queue, Request[RecallResponse], command="87"):
    """Voyager only. The layout is unconfirmed."""


# Items


class ItemInformationResponse(Response, command="18"):
    circulation_status = Fixed(Code(2, "01"))
    security_marker = Fixed(Code(2))
    fee_type = Fixed(FEE_TYPE)
    transaction_date = Fixed(DATE)
    hold_queue_length = Coded("CF")
    due_date = Coded("AH")
    recall_date = Typed("CJ", DATE)
    hold_pickup_date = Typed("CM", DATE)
    item_id = Coded("AB", required=True)
    title = Coded("AJ", required=True)
    owner = Coded("BG")
    currency_type = Typed("BH", CURRENCY)
    fee_amount = Coded("BV")
    media_type = Typed("CK", MEDIA_TYPE)
    permanent_location = Coded("AQ")
    current_location = Coded("AP")
    item_properties = Coded("CH")
    call_number = Coded("CS")  # 3M's extension
    bib_id = Coded("MA")  # Voyager, like the next three
    isbn = Coded("MB")
    lccn = Coded("MC")
    item_record_id = Coded("MJ")


class VoyagerItemInformationResponse(ItemInformationResponse):
    """Voyager's 18, which has one more flag in front."""

    ok = Fixed(BIT)

    def standard(self) -> ItemInformationResponse:
        other = object.__new__(ItemInformationResponse)
        other._fixed_text = self._fixed_text[1:]
        other.fields = self.fields
        # Voyager's "00" for an unknown item is not in the standard, where servers send "01".
        return other.replace(circulation_status="01") if self.circulation_status == "00" else other


class ItemInformation(Request[ItemInformationResponse], command="17"):
    transaction_date = Fixed(DATE)
    institution_id = Coded("AO", required=True)
    item_id = Coded("AB", required=True)
    terminal_password = Coded("AC")


class ItemStatusUpdateResponse(Response, command="20"):
    item_properties_ok = Fixed(BIT)
    transaction_date = Fixed(DATE)
    item_id = Coded("AB", required=True)
    title = Coded("AJ")
    item_properties = Coded("CH")


class ItemStatusUpdate(Request[ItemStatusUpdateResponse], command="19"):
    transaction_date = Fixed(DATE)
    institution_id = Coded("AO", required=True)
    item_id = Coded("AB", required=True)
    terminal_password = Coded("AC")
    item_properties = Coded("CH", required=True)


class CreateBibResponse(Response, command="82"):
    """Voyager only. That MJ is the new item's id is unconfirmed."""

    ok = Fixed(BIT)
    item_record_id = Coded("MJ")
    bib_id = Coded("MA")


class CreateBib(Request[CreateBibResponse], command="81"):
    """Voyager only: creates a bib, holdings and item. The layout is unconfirmed."""

    flag = Fixed(YN)
    transaction_date = Fixed(DATE)
    institution_id = Coded("AO", required=True)
    patron_id = Coded("AA", required=True)
    item_id = Coded("AB", required=True)
    terminal_password = Coded("AC", required=True)
    title = Coded("AJ", required=True)
    bib_id = Coded("MA")

    def _lead_in(self, delimiter: str) -> str:
        return delimiter
