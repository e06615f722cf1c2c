"""Pictures of results and of an analysis. Figures are made without pyplot, so no display is needed."""

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .gpu_kernels.bases import make_basis
from .schemas.arrays import Array
from .schemas.results import Result, Results
from .schemas.schemes.base import MAX_DENSE_LENGTH

if TYPE_CHECKING:
    from ._analysis import Analysis

_MOST_STEMS, _MOST_PICTURES = 6, 16


def draw_results(results: Results, total: int, shape: tuple[int, ...], basis: str) -> Figure:
    """The first few results: pictures for a 2-D shape; else stems, beside the signal if it has a basis."""
    pictures = len(shape) == 2 and results.length <= MAX_DENSE_LENGTH
    results = results[: _MOST_PICTURES if pictures else _MOST_STEMS]
    count = max(1, len(results))
    across = math.ceil(math.sqrt(count)) if pictures else 1 + (basis != "identity")
    down = math.ceil(count / across) if pictures else count
    size = (2 + 3.6 * across, 1.6 + 3.2 * down) if pictures else (11, 1.4 + 1.8 * down)
    figure = Figure(size, layout="constrained", dpi=110)
    if len(results) < total or not total:
        figure.suptitle(f"The first {len(results)} of {total} sketches" if total else "No sketches")
    for place, result in enumerate(results):
        axes = figure.add_subplot(down, across, 1 + place * (1 if pictures else across))
        fit = result.stop if result.residual is None else f"residual {result.residual:.1e}"
        axes.set_title(f"{place}: {result.status}, {len(result.indices)} spikes, {fit}", size=10, loc="left")
        if pictures:
            picture = _shown(_signal(results[place : place + 1], shape, basis))
            label = "magnitude" if results.values.dtype.kind == "c" else ""
            image = axes.imshow(picture, cmap="gray", aspect="auto" if max(shape) > 8 * min(shape) else None)
            figure.colorbar(image, shrink=0.8, label=label)
            continue
        _draw_stems(axes, result, results.length, "index" if basis == "identity" else f"{basis} coefficient")
        if basis != "identity":
            beside = figure.add_subplot(down, across, 2 + place * across, xlabel="index", ylabel="signal")
            signal = _signal(results[place : place + 1], shape, basis)
            for name, part in {"real": signal.real, "imaginary": signal.imag}.items():
                if name == "real" or part.any():
                    beside.plot(part, linewidth=0.8, label=name)
            if len(beside.lines) > 1:
                beside.legend(fontsize=8)
    return figure


def _signal(one: Results, shape: tuple[int, ...], basis: str) -> Array:
    signal: Array = make_basis(basis, shape).synthesise(one.to_sparse().toarray())
    return signal.reshape(shape)


def _shown(values: Array) -> Array:
    return np.abs(values) if values.dtype.kind == "c" else values


def _draw_stems(axes: Axes, result: Result, length: int, position: str) -> None:
    heights = _shown(result.values)
    axes.axhline(0, color="0.6", linewidth=0.6)
    axes.vlines(result.indices, 0, heights, linewidth=1)
    axes.plot(result.indices, heights, "o", markersize=3)
    axes.set_xlim(-0.01 * length, 1.01 * length)
    axes.set(xlabel=position, ylabel="magnitude" if result.values.dtype.kind == "c" else "value")


def draw_analysis(analysis: "Analysis") -> Figure:
    figure = Figure((14, 4.6), layout="constrained", dpi=110)
    figure.suptitle(
        f"{analysis.descriptor['scheme']}, {analysis.rows} × {analysis.length}: estimates from random samples"
    )
    conditions, constants, recovery = figure.subplots(1, 3)
    for name, supports in (("this matrix", analysis.supports), ("Gaussian", analysis.gaussian_supports)):
        spikes = [each.spikes for each in supports]
        means, deviations = np.array(
            [(each.condition, each.condition_deviation) for each in supports], float
        ).T
        conditions.errorbar(spikes, means, deviations, marker="o", capsize=3, label=name)
        constants.plot(spikes, [each.isometry for each in supports], marker="o", label=name)
    conditions.set(title="Condition number of the Gram matrix", ylabel="mean and standard deviation")
    if conditions.get_ylim()[1] > 100:
        conditions.set(yscale="log", ylim=(1, None))
    constants.set(title="Restricted-isometry constant", ylabel="worst sample (a lower bound)", ylim=(0, None))
    for decibels in dict.fromkeys(each.decibels for each in analysis.recovery):
        points = [
            (each.spikes, 100 * each.success) for each in analysis.recovery if each.decibels == decibels
        ]
        label = "no noise" if decibels is None else f"{decibels:g} dB"
        recovery.plot(*zip(*points, strict=True), marker="o", label=label)
    recovery.set(title=f"Recovery in {analysis.trials} trials", ylabel="success, %", ylim=(-3, 103))
    for axes in (conditions, constants, recovery):
        axes.set_xlabel("spikes")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.3)
        if axes.lines:
            axes.legend()
    return figure
