"""A transaction's searchable text, the pieces that it is indexed by, and what a query matches."""

from __future__ import annotations

import re
import unicodedata

from storage.labels import plain
from storage.records import Transaction

PIECE = 5  # characters: enough that an uncommon word or number is made of uncommon pieces
_LONGEST_FIELD = 4000  # PostgreSQL refuses to index a text of any length whatever
_LONGEST_CARD = 255
_MOST_WORDS = 16
# What SQLite's "ascii" tokenizer takes for one token. It needs no quoting on either database.
_RUN = re.compile("[0-9a-z\x80-\U0010ffff]{2,}")
_LOOK_ALIKES = str.maketrans("øłđðħı’‘ʼ“”‐–—\0", "olddhi'''\"\"--- ")


def fold(text: str) -> str:
    """Without case, accents or doubled blanks: staff type Muller for Müller."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text.casefold()).casefold()
        text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(text.lower().translate(_LOOK_ALIKES).split())


def text_of(txn: Transaction) -> str:
    """One field a line. Labels are there without their blanks too."""
    labels = [str(x) for x in (txn.barcode, txn.patron, txn.details.get("callNumber")) if x]
    names = [str(txn.details.get(name) or "") for name in ("author", "patronName")]
    fields = [txn.title, *names, txn.tracking_id, *labels, *map(plain, labels)]
    return "\n".join(fold(field)[:_LONGEST_FIELD] for field in dict.fromkeys(fields) if field)


def card_of(txn: Transaction) -> str | None:
    return plain(txn.patron or "")[:_LONGEST_CARD] or None


def pieces_of(text: str) -> str:
    """A piece starts at each place in a word, so any part of the word starts some piece."""
    runs = _RUN.findall(text)
    return " ".join(
        dict.fromkeys(run[at : at + PIECE] for run in runs for at in range(len(run) - 1))
    )


class Phrase:
    """What was typed. A text matches if it holds the whole, or has a word starting with each part.

    So "ptid" finds "Riptide", and "pat sample" finds "Sample, Pat".
    """

    def __init__(self, typed: str) -> None:
        self._whole = fold(typed)
        words = (word.strip(',;:."') for word in self._whole.split())
        self.words = list(dict.fromkeys(filter(None, words))) or [self._whole]
        del self.words[_MOST_WORDS:]
        self._starts = [re.compile(_start_of(word)) for word in self.words]

    def matches(self, text: str) -> bool:
        return self._whole in text or all(start.search(text) for start in self._starts)

    def pieces(self) -> list[str]:
        """Each starts a piece of every matching text. A word of one letter gives none."""
        return list(
            dict.fromkeys(
                run[max(0, min(at, len(run) - PIECE)) :][:PIECE]
                for run in _RUN.findall(" ".join(self.words))
                for at in range(0, len(run), 3)
            )
        )


def _start_of(word: str) -> str:
    """A number also starts after a letter, as in QA76. Some scripts have no blanks at all."""
    first = word[:1]
    before = "(?<![0-9])" if first.isdigit() else "(?<![a-z])" if first.isalpha() else ""
    return before + re.escape(word)
