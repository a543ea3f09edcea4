"""Numbers with a unit, as people type or paste them."""

import re

_SIGNS = str.maketrans(dict.fromkeys("−–—‑﹣－", "-"))
_QUANTITY = re.compile(r"\s*([-+]?\s*(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z]*)\s*", re.IGNORECASE)


def quantity(text: str) -> tuple[float, str] | None:
    """The number and the unit, which may be empty, of text such as "−4 dB"."""
    found = _QUANTITY.fullmatch(text.translate(_SIGNS))
    return None if found is None else (float("".join(found[1].split())), found[2])
