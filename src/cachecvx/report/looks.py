"""The colour, marker and line of each method, the same in every sweep and figure."""

from typing import Any

from cachecvx.report.style import COLOURS, MARKERS

LINES = ("-", "--", "-.", ":")

# For each colour, the methods that share it. They differ in marker, and are seldom drawn together.
_SHARING = (
    ("parallel-sca", "best-response", "bp", "nominal", "estimate-then-solve"),
    ("block-sca", "cgp", "stochastic-sca", "heuristic-bp"),
    ("decoupled", "greedy", "orc"),
    ("hybrid", "fprc", "proportional"),
    ("most-popular",),
    ("iid", "conic"),
    ("auto", "global", "closed-form", "milp", "exhaustive"),
    ("gradient", "sca", "uniform"),
)
_PLACES = {name: (colour, n) for colour, names in enumerate(_SHARING) for n, name in enumerate(names)}


def look(name: str, position: int) -> dict[str, Any]:
    """How to draw a method. Any other curve is drawn by its position among those beside it."""
    colour, turn = _PLACES.get(name, (position % len(COLOURS), position // len(COLOURS)))
    return {
        "color": COLOURS[colour],
        "marker": MARKERS[(colour + 3 * turn) % len(MARKERS)],
        "linestyle": LINES[(colour + turn) % len(LINES)],
        "markerfacecolor": "none",
        "markersize": 5.5,
        "linewidth": 1.3,
    }
