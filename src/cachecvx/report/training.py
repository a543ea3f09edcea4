"""The plot of a training study: the paper's times, and the excess loss actually met."""

import math
from typing import Any

from matplotlib.figure import Figure

from cachecvx.report.style import COLOURS, panels


def training(item: Any) -> Figure:
    drawers = [_times, _excess] if item.simulation else [_times]
    with panels(len(drawers), size=(5.4, 3.8)) as (figure, axes):
        for draw, ax in zip(drawers, axes, strict=True):
            draw(ax, item)
        figure.suptitle(
            f"Training for an excess loss of at most {item.epsilon:.3g} s, with probability {1 - item.delta:.10g}"
            + (": any placement meets it" if item.untrained else "")
        )
    return figure


def _times(ax: Any, item: Any) -> None:
    labelled = set()
    for row, time in enumerate(item.times.values()):
        if not 0 < time.seconds < math.inf:
            words = "gives no time" if time.seconds else "0 s: the source alone is enough"
            ax.text(0.02, row, words, transform=ax.get_yaxis_transform(), va="center", style="italic")
            continue
        kind = "guarantee" if time.guaranteed else "formula only"
        look = {"color": COLOURS[0], "markerfacecolor": None if time.guaranteed else "white", "markersize": 7}
        ax.plot(time.seconds, row, "o", label=None if kind in labelled else kind, **look)
        ax.annotate(
            f"{time.seconds:.4g}", (time.seconds, row), (7, 0), textcoords="offset points", va="center"
        )
        labelled.add(kind)
    ax.set_yticks(range(len(item.times)), list(item.times))
    ax.set(title="The paper's times", xlabel="seconds", xscale="log", ylim=(len(item.times) - 0.5, -1.3))
    ax.margins(x=0.25)
    ax.legend(loc="upper left", ncols=2)


def _excess(ax: Any, item: Any) -> None:
    seconds = [each.seconds for each in item.simulation]
    ax.set(xlabel="seconds watched", ylabel="excess loss (s)", xscale="log", yscale="log")
    curves = {"worst": "worst", "quantile": f"{100 * (1 - item.delta):.10g}% within", "mean": "mean"}
    for (field, label), look in zip(curves.items(), ("^:", "s-", "o--"), strict=True):
        ax.plot(seconds, [getattr(each, field) or math.nan for each in item.simulation], look, label=label)
    ax.plot([seconds[0], seconds[-1]], [item.epsilon] * 2, color="black", linewidth=1, label="target")
    if math.isfinite(item.seconds):
        ax.axvline(item.seconds, color="black", linewidth=1, linestyle="--", label="Theorem 2")
    ax.set(title=f"Met in {item.trials:,} trials (zeros are not drawn)")
    ax.legend()
