"""The types and states of a transaction. Their values are stored and published, so they stay."""

from enum import StrEnum


class TransactionType(StrEnum):
    # INN-Reach
    ITEM = "ITEM"  # we lend
    PATRON = "PATRON"  # we borrow
    LOCAL = "LOCAL"  # our patron asked for our own item
    # SCSB and vxws: the write that the caller asked for
    HOLD = "HOLD"
    RECALL = "RECALL"
    CANCEL_HOLD = "CANCEL_HOLD"
    CHECKOUT = "CHECKOUT"
    CHECKIN = "CHECKIN"
    CREATE_RECORD = "CREATE_RECORD"


class State(StrEnum):
    NEW = ""  # never stored: the first event leaves it
    # INN-Reach
    ITEM_HOLD = "ITEM_HOLD"
    PATRON_HOLD = "PATRON_HOLD"
    LOCAL_HOLD = "LOCAL_HOLD"
    TRANSFER = "TRANSFER"
    ITEM_SHIPPED = "ITEM_SHIPPED"
    ITEM_RECEIVED = "ITEM_RECEIVED"
    RECEIVE_UNANNOUNCED = "RECEIVE_UNANNOUNCED"
    BORROWER_RENEW = "BORROWER_RENEW"
    OWNER_RENEW = "OWNER_RENEW"
    RECALL = "RECALL"
    CLAIMS_RETURNED = "CLAIMS_RETURNED"
    ITEM_IN_TRANSIT = "ITEM_IN_TRANSIT"
    RETURN_UNCIRCULATED = "RETURN_UNCIRCULATED"
    FINAL_CHECKIN = "FINAL_CHECKIN"
    LOCAL_CHECKOUT = "LOCAL_CHECKOUT"
    CANCEL_REQUEST = "CANCEL_REQUEST"
    BORROWING_SITE_CANCEL = "BORROWING_SITE_CANCEL"
    # SCSB and vxws
    PENDING = "PENDING"
    UNSETTLED = "UNSETTLED"
    HOLD_PLACED = "HOLD_PLACED"
    CHECKED_IN = "CHECKED_IN"
    CHECKED_OUT = "CHECKED_OUT"
    RETURNED = "RETURNED"
    CANCELLED = "CANCELLED"
    EXPIRED = "EXPIRED"
    DONE = "DONE"
    FAILED = "FAILED"
