"""The [popularity] table."""

from pathlib import Path
from typing import Literal

from cachecvx.base.errors import InputError
from cachecvx.files import tables
from cachecvx.files.problems.schema import Column, TableKeys
from cachecvx.radio.popularity import Popularity, zipf


class PopularityKeys(TableKeys):
    zipf: float | None = None
    files: float | None = None
    weights: list[float] | None = None
    items: list[str | int] | None = None
    file: str | None = None
    item: Column | None = None
    count: Column | Literal[False] | None = None

    def source(self) -> str | None:
        """Which of zipf, weights and file is given, once the other keys are known to fit it."""
        found = self.one_of("popularity", "zipf", "weights", "file")
        for owner, keys in (
            ("zipf", ["files"]),
            ("weights", ["items"]),
            ("file", ["item", "count", *self.layout()]),
        ):
            if found != owner:
                self.without("popularity", f"goes with popularity.{owner}", *keys)
        return found

    def read(self, folder: Path) -> Popularity:
        self.source()
        if self.file is not None:
            return tables.read_popularity(
                folder / self.file, item=self.item, count=self.count, **self.layout()
            )
        if self.zipf is None:
            return Popularity(self.weights or [], self.items)
        if self.files is None:
            raise InputError("popularity.files is missing: popularity.zipf needs the number of files")
        return zipf(self.files, self.zipf)  # type: ignore[arg-type]
