"""What a unit of work means for the items that are contributed to a central."""

from __future__ import annotations

from functools import partial

from gateway.circulation.update import UnitOfWork
from gateway.circulation.vocabulary import ITEM, LOCAL, Whereabouts
from gateway.config.model import Config
from storage.catalogue import sightings
from storage.catalogue.sightings import AVAILABLE, NOT_AVAILABLE, ON_LOAN, Sighting

_STATUSES = {
    Whereabouts.LENT: ON_LOAN,
    Whereabouts.RETURNED: AVAILABLE,
    Whereabouts.TRAPPED: NOT_AVAILABLE,
}


def centrals(config: Config, ils: str) -> list[str]:
    """Those to which this ILS's catalogue is contributed."""
    return [name for name, each in config.central.items() if each.catalogue and each.ils == ils]


def leave_word(work: UnitOfWork) -> None:
    """For the catalogue's sender, in the same commit."""
    repository = work.repository
    for ils, barcode, whereabouts, due in work.movements:
        seen = Sighting(_STATUSES[whereabouts], due if whereabouts == Whereabouts.LENT else None)
        for name in centrals(work.config, ils):
            repository.write(partial(sightings.record, name, barcode, seen, repository.now))
    # A request counts among its item's holds, and an open loan outweighs any export.
    for id in {txn.id for txn, line in repository.lines if not line.trace} & work.updates.keys():
        update = work.updates[id]
        txn = update.txn
        for name in centrals(work.config, txn.ils) if txn.type in (ITEM, LOCAL) else ():
            # A central marks an item when it is requested, and keeps the mark if that fails.
            failed = txn.closed and txn.book.journey == "waiting" and not txn.jobs
            for each in filter(None, {update.barcode_before, txn.barcode}):
                repository.write(
                    partial(sightings.touch, name, each, failed and name == txn.source)
                )
