"""How much of any text is kept. Callers and ILSs can send far more than a list of them can hold."""

MAX_TEXT = 1000  # characters of a title, a name, a reason or any other one value
MAX_EXCHANGE = 4000  # of a request, a reply or a note in the history


def cut(text: str, most: int = MAX_TEXT) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"
