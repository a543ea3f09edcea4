"""The keys that say how a table is laid out."""

from typing import TypedDict

from cachecvx.base.errors import InputError, suggest

Column = str | int  # a name, or a position from 1


class Layout(TypedDict, total=False):
    """What every reader finds out by itself unless it is told. None is the same as absent."""

    header: bool | None
    delimiter: str | None  # " " is any run of blanks, and "none" keeps each line whole
    decimal: str | None  # "." or ","
    encoding: str | None
    sheet: str | int | None  # a name, or a position from 1


_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def checked(layout: Layout) -> Layout:
    """The same layout, once every key and value is known to be usable."""
    for key, value in layout.items():
        if key not in Layout.__annotations__:
            raise InputError(f"unknown key {key!r}. {suggest(key, Layout.__annotations__)}")
        word = isinstance(value, str) and value != ""
        fits, expected = {
            "header": (isinstance(value, bool), "true or false"),
            "delimiter": (word and not set(str(value)) & set('"\r\n'), "text such as ',' or '::'"),
            "decimal": (word and value in (".", ","), "'.' or ','"),
            "encoding": (word, "a name such as 'cp1252'"),
            "sheet": (word or type(value) is int, "a name or a position from 1"),
        }[key]
        if value is not None and not fits:
            raise InputError(f"{key} must be {expected}, not {value!r}")
    delimiter = layout.get("delimiter")
    return {**layout, "delimiter": _SPELLED.get(delimiter or "", delimiter)}
