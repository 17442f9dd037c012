"""Accuracy against bytes."""

from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from sparsevote.common.arrays import Floats


@dataclass(frozen=True)
class Curve:
    label: str
    sent: Floats  # bytes a site
    scores: Floats
    is_prediction: bool


def draw(curves: list[Curve], path: Path) -> None:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    for curve in curves:
        axes = right if curve.is_prediction else left
        axes.plot(curve.sent, curve.scores, marker="o", markersize=3, label=curve.label)
    left.set(title="--goal support", ylabel="F-measure", ylim=(0, 1))
    right.set(title="--goal predict", ylabel="R² as a share of the pooled lasso's")
    right.axhline(1, color="gray", linewidth=0.8)
    for axes, ticks in (left, [200, 500, 1000, 2000]), (right, [500, 2000, 8000, 32_000]):
        axes.set(xscale="log", xlabel="bytes that a site uploads")
        axes.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, fontsize=8, loc="lower right")
    figure.savefig(path, dpi=100)
