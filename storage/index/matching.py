"""Finding the newest indexed texts that match a phrase, in a time that the store's size leaves be.

A common word fills a page from the newest texts alone. A word that does not is uncommon, and then
the text index has few entries for it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from sqlalchemy import (
    ColumnElement,
    Connection,
    FromClause,
    Select,
    column,
    func,
    literal_column,
    select,
    table,
    text,
)

from storage.index.schema import PIECES_AS_VECTOR, search_texts
from storage.index.text import PIECE, Phrase
from storage.schema import transactions

_WINDOW = 2500  # texts to read in order
_PROMISING = 4  # matches in a window, which make the next one cheaper than the index
_SAMPLE = 300  # texts that show which pieces are common
_COMMON = 60  # times in the sample
_COMMON_IF_SHORT = 12  # the index can skip among a whole piece's entries, but not among these
_MOST_PIECES = 6
_FTS = table("search_index", column("rowid"), column("pieces"))
_S = search_texts.c


def matching(
    connection: Connection,
    phrase: Phrase | None,
    partner: str,
    conditions: Sequence[ColumnElement[bool]],
    ids: range,
    page: int,
) -> Iterator[int]:
    """Ids in this range, newest first. It reads a `page` of them at a time.

    `conditions` are about the columns of `transactions`.
    """
    position = func.instr if connection.dialect.name == "sqlite" else func.strpos
    before = ids.stop

    def read(texts: FromClause) -> tuple[int, list[int]]:
        nonlocal before
        query = select(texts.c.id, texts.c.text).where(texts.c.id >= ids.start, texts.c.id < before)
        if phrase:
            query = query.where(*(position(texts.c.text, word) > 0 for word in phrase.words))
        if partner:
            query = query.where(texts.c.partner == partner)
        if conditions:
            same = transactions.c.id == texts.c.id
            query = query.where(select(transactions.c.id).where(same, *conditions).exists())
        rows = connection.execute(query.order_by(texts.c.id.desc()).limit(page)).all()
        before = rows[-1].id if rows else before
        return len(rows), [id for id, text in rows if not phrase or phrase.matches(text)]

    source: FromClause = search_texts
    if phrase and (pieces := phrase.pieces()):
        count = page
        while count >= min(page, _PROMISING):
            count, found = read(_newest(range(ids.start, before), _WINDOW).subquery())
            yield from found
        source = _having(connection, _uncommon(connection, pieces, range(ids.start, before)))
    count = page
    while count == page:
        count, found = read(source)
        yield from found


def with_card(connection: Connection, card: str, most: int) -> list[int]:
    return list(connection.scalars(select(_S.id).where(_S.card == card).limit(most)))


def partners(connection: Connection) -> list[str]:
    """One step in the index for each, however many transactions they have."""
    query = """
        WITH RECURSIVE found (partner) AS (
            SELECT min(partner) FROM search_texts WHERE partner > ''
            UNION ALL
            SELECT (SELECT min(partner) FROM search_texts WHERE partner > found.partner)
            FROM found WHERE partner IS NOT NULL
        ) SELECT partner FROM found WHERE partner IS NOT NULL"""
    return list(connection.scalars(text(query)))


def _newest(ids: range, count: int) -> Select[int, str, str]:
    some = select(_S.id, _S.text, _S.partner).where(_S.id >= ids.start, _S.id < ids.stop)
    return some.order_by(_S.id.desc()).limit(count)


def _uncommon(connection: Connection, pieces: list[str], ids: range) -> list[str]:
    """The index reads every entry of a piece such as "the", which would narrow nothing down."""
    sample = "\n".join(connection.scalars(_newest(ids, _SAMPLE).with_only_columns(_S.text)))
    counts = {piece: sample.count(piece) for piece in pieces}
    ranked = sorted(pieces, key=lambda piece: (counts[piece], -len(piece)))
    useful = [p for p in ranked if counts[p] < (_COMMON if len(p) == PIECE else _COMMON_IF_SHORT)]
    return useful[:_MOST_PIECES] or ranked[:2]


def _having(connection: Connection, pieces: list[str]) -> FromClause:
    """The texts that have a piece starting with each of these, by way of the text index."""
    if connection.dialect.name == "sqlite":
        wanted = " ".join(f'"{piece}"' + "*" * (len(piece) < PIECE) for piece in pieces)
        # By its own rowid, it gives them in order and stops when the page is full.
        query = select(_FTS.c.rowid.label("id"), _S.text, _S.partner).join_from(
            _FTS, search_texts, _S.id == _FTS.c.rowid
        )
        return query.where(literal_column(_FTS.name).op("MATCH")(wanted)).subquery()
    wanted = " & ".join(f"'{piece}'" + ":*" * (len(piece) < PIECE) for piece in pieces)
    has = text(f"{PIECES_AS_VECTOR} @@ CAST(:wanted AS tsquery)").bindparams(wanted=wanted)
    # The planner knows too little about pieces, and would rather work them out for every row.
    connection.execute(text("SET LOCAL enable_seqscan = off"))
    return select(_S.id, _S.text, _S.partner).where(has).cte().prefix_with("MATERIALIZED")
