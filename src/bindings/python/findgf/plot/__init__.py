"""Pictures of a transport run's folder: python -m findgf.plot DIR. It needs h5py and matplotlib, and no more."""

import itertools
import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from . import _bias, _channels
from ._figures import MOST_CURVES, Point, Reals, add_legend, panels_of

__all__ = ["plot_folder"]

_ARROWS_ALONG = 36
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
    panels[-1].plot(*contour.T, ".", markersize=4, label=f"{len(contour)} on the contour")
    panels[-1].plot(energy, 0 * energy, "|", markersize=8, label=f"{len(energy)} on the real axis")
    panels[-1].set(xlabel="Re z (eV)", ylabel="Im z (eV)")
    panels[-1].legend(fontsize="small")
    for panel in panels:
        panel.grid(alpha=0.3)
    return figure


class _Plane:
    """The orbitals seen along the device's thinnest axis. Those that fall on one point add up."""

    def __init__(self, positions: Reals) -> None:
        self.axes = np.sort(np.argsort(-np.ptp(positions, axis=0), kind="stable")[:2])
        self.orbitals = positions[:, self.axes]
        self.points, where = np.unique(self.orbitals, axis=0, return_inverse=True)
        self.where = where.reshape(-1)
        self.extent = np.ptp(self.points, axis=0)

    def draw(self, values: Reals, label: str, colours: str, is_mean: bool = False) -> tuple[Any, Any]:
        sums = np.bincount(self.where, values, len(self.points)) / (np.bincount(self.where) if is_mean else 1)
        least = None if is_mean or sums.min() < -1e-3 * sums.max() else 0
        x, y = self.points.T
        if self.extent.min() == 0:
            figure, (panel,) = panels_of(1)
            along = int(self.extent.argmax())
            panel.plot(self.points[:, along], sums)
            panel.set(xlabel="xyz"[self.axes[along]], ylabel=label, ylim=(least, None))
            return figure, None
        figure, (panel,) = panels_of(1, float(np.clip(5.5 * self.extent[1] / self.extent[0] + 0.8, 2, 8)))
        columns, rows = np.unique(x), np.unique(y)
        if len(columns) * len(rows) == len(sums):
            image = panel.pcolormesh(columns, rows, sums.reshape(len(columns), len(rows)).T, cmap=colours, vmin=least)
        else:
            area = 1.1e5 * min(self.extent[1] / self.extent[0], 1.4) / len(sums)
            image = panel.scatter(x, y, c=sums, s=min(0.6 * area, 200), cmap=colours, vmin=least, linewidths=0)
        panel.set(xlabel="xyz"[self.axes[0]], ylabel="xyz"[self.axes[1]], aspect="equal")
        figure.colorbar(image, label=label)
        return figure, panel


def _current(results: Point, plane: _Plane) -> Any:
    start, end, value = (results[f"bond_current/{name}"][:] for name in ("from", "to", "value"))
    step = plane.orbitals[end] - plane.orbitals[start]
    direction = step / np.maximum(np.hypot(*step.T), 1e-300)[:, None]
    flow = value[:, None] * direction
    # The mean over an orbital's bonds, so that one at an edge, which has fewer, is not drawn weaker.
    at_orbital, weight = np.zeros((2, *plane.orbitals.shape))
    for ends in (start, end):
        np.add.at(at_orbital, ends, flow)
        np.add.at(weight, ends, direction**2)
    at_orbital /= np.maximum(weight, 1)
    figure, panel = plane.draw(np.hypot(*at_orbital.T), f"electron flow (A{results.per_length})", "YlOrRd")
    if panel is None or not flow.any():
        return figure
    middle = plane.orbitals[start] + step / 2
    cell = max(plane.extent.max() / _ARROWS_ALONG, float(np.median(np.hypot(*step.T))) * 2)
    cells, where = np.unique((middle - plane.points.min(axis=0)) // cell, axis=0, return_inverse=True)
    means = [np.bincount(where.reshape(-1), part) / np.bincount(where.reshape(-1)) for part in (*middle.T, *flow.T)]
    speed = np.hypot(means[2], means[3])
    shown = [part[speed > 0.03 * speed.max()] for part in means]
    panel.quiver(*shown, pivot="mid", angles="xy", scale_units="xy", scale=speed.max() / (1.3 * cell), width=0.003)
    return figure


def _ldos(results: Point, plane: _Plane) -> Any:
    """Against energy and the longest axis, read one energy at a time."""
    along = int(plane.extent.argmax())
    listed = results["listed_orbitals"][:] if "listed_orbitals" in results else slice(None)
    places, where = np.unique(plane.orbitals[listed, along], return_inverse=True)
    table = np.array([np.bincount(where, row) for row in results["ldos"]])
    if min(table.shape) < 2 or table.max() <= 0:
        return None
    figure, (panel,) = panels_of(1, 4)
    norm = LogNorm(1e-4 * table.max(), table.max(), clip=True)
    image = panel.pcolormesh(
        places, results["energy"][:], np.maximum(table, 1e-5 * table.max()), norm=norm, cmap="magma"
    )
    panel.set(xlabel="xyz"[plane.axes[along]], ylabel="energy (eV)")
    figure.colorbar(image, label="LDOS (1/eV)")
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
            "iv": _bias.curves(file, results),
            "bands": _bias.bands(results),
        }
        if "positions" in results:
            plane = _Plane(results["positions"][:])
            for name, label, colours in (
                ("density", "electrons" + results.per_length, "viridis"),
                ("potential", "U (eV)", "coolwarm"),
                ("lattice_power", f"to the lattice (W{results.per_length})", "inferno"),
            ):
                if name in results:
                    figures[name] = plane.draw(results[name][:], label, colours, is_mean=name == "potential")[0]
            if "bond_current" in results and len(results["bond_current/value"]):
                figures["current"] = _current(results, plane)
            if "ldos" in results:
                figures["ldos"] = _ldos(results, plane)
    paths = []
    for name, figure in figures.items():
        if figure is not None:
            paths.append(Path(folder) / f"{name}.png")
            figure.savefig(paths[-1], dpi=110)
    return paths
