"""Pictures of a transport run's folder: python -m findgf.plot DIR. It needs h5py and matplotlib, and no more."""

import itertools
import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from matplotlib.figure import Figure

from . import _bias, _channels, _maps
from ._figures import MOST_CURVES, Point, add_legend, carrying, panels_of

__all__ = ["plot_folder"]

_FAR = 100  # eV, which only the tails of a wide band reach
_SPIKE = 30  # a bound state this far above the median would flatten the rest


def _spectrum(results: Point) -> Any:
    names = results["lead_names"].asstr(errors="replace")[:]
    shown = [name for name in ("transmission", "dos") if name in results and (name == "dos" or len(names) > 1)]
    if not shown:
        return None
    energy = results["energy"][:]
    marker = "o" if len(energy) < 30 else ""
    figure, panels = panels_of(len(shown))
    for name, panel in zip(shown, panels, strict=True):
        values = results[name][:]
        panel.grid(alpha=0.3)
        if name == "dos":
            panel.plot(energy, values, marker=marker, color="k", linewidth=1)
            panel.set_ylabel("DOS (1/eV)")
            if values.max() > _SPIKE * np.median(values) > 0:
                panel.set_yscale("symlog", linthresh=np.median(values))
            continue
        pairs = list(itertools.permutations(range(len(names)), 2))
        for source, target in pairs if 2 < len(pairs) <= MOST_CURVES else pairs[: len(names) - 1]:
            panel.plot(energy, values[:, target, source], marker=marker, label=f"T: {names[source]} → {names[target]}")
        add_legend(panel, ncols=3, loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
        panel.set_ylabel("transmission")
    panels[-1].set_xlabel("energy (eV)")
    return figure


def _integration(results: Point) -> Any:
    """The points that were chosen, under the current's spectrum."""
    if "integration" not in results:
        return None
    group = results["integration"]
    energy, contour = group["energy"][:], group["contour"][:]
    has_current = "current_spectrum" in group and bool(np.any(group["current_spectrum"]))
    figure = Figure(figsize=(7, 2.8 * (1 + has_current)), layout="constrained")
    panels = figure.subplots(1 + has_current, squeeze=False)[:, 0]
    if has_current:
        names = results["lead_names"].asstr(errors="replace")[:]
        for name, values in list(zip(names, group["current_spectrum"][:].T, strict=True))[:MOST_CURVES]:
            panels[0].plot(energy, values, ".-", markersize=3, linewidth=1, label=f"from {name}")
        add_legend(panels[0])
        panels[0].set(xlabel="energy (eV)", ylabel=f"current (A{results.per_length}/eV)")
        panels[0].set_xlim(*carrying(energy, group["current_spectrum"][:]))
    panels[-1].plot(*contour.T, ".", markersize=4, label=f"{len(contour)} on the contour")
    panels[-1].plot(energy, 0 * energy, "|", markersize=8, label=f"{len(energy)} on the real axis")
    panels[-1].set(xlabel="Re z (eV)", ylabel="Im z (eV)")
    panels[-1].legend(fontsize="small")
    if abs(contour).max(initial=0) > _FAR:
        panels[-1].set(xscale="symlog", yscale="symlog")
    for panel in panels:
        panel.grid(alpha=0.3)
    return figure


def plot_folder(folder: str | os.PathLike[str]) -> list[Path]:
    """Draws what the folder's results.h5 allows, as PNG files beside it, and returns their paths."""
    with h5py.File(Path(folder) / "results.h5") as file:
        results = Point(file)
        figures = {
            "spectrum": _spectrum(results),
            "integration": _integration(results),
            "channels": _channels.channels(results),
            "kpoints": _channels.by_kpoint(results),
            "bands": _bias.bands(results),
        } | _maps.maps(results)
        for figure in figures.values():
            if figure is not None and results.bias:
                figure.suptitle(results.bias, fontsize="medium", wrap=True, parse_math=False)
        figures["iv"] = _bias.curves(file, results)
    paths = []
    for name, figure in figures.items():
        if figure is not None:
            paths.append(Path(folder) / f"{name}.png")
            figure.savefig(paths[-1], dpi=110)
    return paths
