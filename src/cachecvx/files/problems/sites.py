"""Problem files for Li's models: outage and sites."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from cachecvx.base.errors import InputError
from cachecvx.files import tables
from cachecvx.files.problems.popularity import PopularityKeys
from cachecvx.files.problems.schema import Column, Document, Power, Ratio, Section, TableKeys
from cachecvx.models.outage import Outage
from cachecvx.models.sites import SitePlacement
from cachecvx.radio.sites import SiteNetwork

_RADIO = ("alpha", "threshold", "power", "noise", "bandwidth", "file_bits", "fading", "seed")


class OutageKeys(Section):
    alpha: float
    threshold: Ratio
    group_size: float | None = None


class OutageFile(Document):
    outage: OutageKeys
    popularity: PopularityKeys

    def model(self, folder: Path) -> Outage:
        return Outage(self.popularity.read(folder), **self.outage.given())


class LinkKeys(TableKeys):
    file: str
    station: Column | None = None
    user: Column | None = None
    delay: Column | None = None


class PlaceKeys(TableKeys):
    """A file of positions, or a number of places to draw."""

    file: str | None = None
    count: float | None = None
    name: Column | None = None
    x: Column | None = None
    y: Column | None = None
    latitude: Column | None = None
    longitude: Column | None = None


def _as_file(value: object) -> object:
    """`links = "links.csv"` is short for `links.file = "links.csv"`."""
    if not isinstance(value, str | dict):
        raise ValueError(f"must be the name of a file, or a table with the key file, not {value!r:.60}")
    return {"file": value} if isinstance(value, str) else value


def _as_places(value: object) -> object:
    """`users = 25` is short for `users.count = 25`."""
    return {"count": value} if type(value) in (int, float) else _as_file(value)


def _read(reader: Any, field: str, keys: LinkKeys | PlaceKeys, folder: Path) -> Any:
    given = keys.given()
    try:
        return reader(folder / given.pop("file"), **given)
    except InputError as error:
        raise InputError(f"sites.{field}: {error}") from None


class SiteKeys(Section):
    group_size: float | None = None
    stations: Annotated[PlaceKeys, BeforeValidator(_as_places)] | None = None
    users: Annotated[PlaceKeys, BeforeValidator(_as_places)] | None = None
    side: float | None = None
    links: Annotated[LinkKeys, BeforeValidator(_as_file)] | None = None
    fallback_delay: float | None = None
    alpha: float | None = None
    threshold: Ratio | None = None
    power: Power | None = None
    noise: Power | None = None
    bandwidth: float | None = None
    file_bits: float | None = None
    fading: bool | None = None
    seed: int | None = None

    def network(self, folder: Path) -> SiteNetwork:
        self.one_of("sites", "stations", "links")
        if self.links is not None:
            self.without("sites", "does not go with sites.links", "users", "side", *_RADIO)
            if self.fallback_delay is None:
                raise InputError("sites.fallback_delay is missing: the seconds taken when no link can serve")
            links = _read(tables.read_links, "links", self.links, folder)
            return SiteNetwork.from_links(links, self.fallback_delay)
        self.without("sites", "goes with sites.links; with positions the threshold sets it", "fallback_delay")
        if self.stations is None or self.users is None:
            raise InputError("sites.users is missing: sites.stations needs it")
        places = {"stations": self.stations, "users": self.users}
        kinds = {keys.one_of(f"sites.{field}", "file", "count") for field, keys in places.items()}
        if len(kinds) > 1:
            raise InputError("sites.stations and sites.users must both be files, or both be numbers")
        if kinds == {"file"}:
            self.without("sites", "goes with numbers of stations and users", "side")
            stations, users = (_read(tables.read_positions, *place, folder) for place in places.items())
            return SiteNetwork.from_positions(stations, users, **self.given(*_RADIO))
        if self.side is None:
            raise InputError("sites.side is missing: a random network needs its square's side, in metres")
        for field, keys in places.items():
            keys.without(f"sites.{field}", "goes with a file", *PlaceKeys.model_fields.keys() - {"count"})
        counts: dict[str, Any] = {field: keys.count for field, keys in places.items()}
        return SiteNetwork.random(**counts, **self.given("side", *_RADIO))


class SitesFile(Document):
    sites: SiteKeys
    popularity: PopularityKeys

    def model(self, folder: Path) -> SitePlacement:
        network = self.sites.network(folder)
        return SitePlacement(network, self.popularity.read(folder), **self.sites.given("group_size"))
