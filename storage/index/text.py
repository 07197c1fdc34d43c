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
_CLASS_NUMBER = re.compile("(?<=[A-Za-z])(?=[0-9])")  # where QA76 may be written QA 76
_LOOK_ALIKES = str.maketrans("øłđðħı’‘ʼ“”‐–—\0", "olddhi'''\"\"--- ")


def fold(text: str) -> str:
    """Without case, accents or doubled blanks: staff type Muller for Müller."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text.casefold()).casefold()
        text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(text.lower().translate(_LOOK_ALIKES).split())


def text_of(txn: Transaction) -> str:
    """One field a line. Labels are there in each way that people space them."""
    author, name, shelf = (
        str(txn.details.get(key) or "") for key in ("author", "patronName", "callNumber")
    )
    labels = [txn.barcode or "", txn.patron or "", shelf]
    spaced = _CLASS_NUMBER.sub(" ", shelf, 1)
    fields = [txn.title, author, name, txn.tracking_id, *labels, *map(plain, labels), spaced]
    return "\n".join(dict.fromkeys(fold(field)[:_LONGEST_FIELD] for field in fields if field))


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
    """A short number must be whole, or "volume 2" would match by any card that starts with 2."""
    before = "(?<![0-9a-z])" if word[:1].isascii() and word[:1].isalnum() else ""
    return before + re.escape(word) + ("(?![0-9])" if word.isdigit() and len(word) < 3 else "")
