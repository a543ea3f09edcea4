"""Positions and measured links, as read from users' tables."""

from collections.abc import Sequence
from dataclasses import dataclass

from cachecvx.base.checks import Array


@dataclass(frozen=True, eq=False)
class Positions:
    """One row for each place: (x, y) in metres, or (longitude, latitude) in degrees if `geographic`."""

    names: Sequence[str]
    coordinates: Array
    geographic: bool = False
    notes: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Links:
    """One entry for each measured link: its station, its user and its delay in seconds."""

    stations: Sequence[str]
    users: Sequence[str]
    delays: Array
    notes: Sequence[str] = ()
