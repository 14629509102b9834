"""Words for a name that is not known."""

import difflib
from collections.abc import Iterable

_MOST_LISTED = 24


def unknown(kind: str, given: str, known: Iterable[str]) -> str:
    """Names the likeliest meant, or else lists what there is."""
    names = list(known)
    given = given[:80]
    by_lower_case = {name.lower(): name for name in names}
    if near := difflib.get_close_matches(given.lower(), by_lower_case, n=1):
        return f'there is no {kind} "{given}". Did you mean "{by_lower_case[near[0]]}"?'
    listed = ", ".join(names[:_MOST_LISTED]) + (", ..." if len(names) > _MOST_LISTED else "")
    return f'there is no {kind} "{given}". Choose from: {listed}'
