"""Store format 2."""

from storage.migrations.format_2 import (
    catalogue,
    desk,
    documents,
    history,
    index,
    labels,
    unknown_ids,
)

revision = "2"
down_revision = "1"


def upgrade() -> None:
    documents.upgrade()
    labels.upgrade()
    desk.upgrade()
    index.upgrade()
    catalogue.upgrade()
    unknown_ids.upgrade()
    history.upgrade()
