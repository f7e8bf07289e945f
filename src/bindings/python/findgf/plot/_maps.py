"""What varies over the device: its electrons, its potential and its current."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

from ._figures import Point, Reals, panels_of

_ARROWS_ALONG = 36


class _Plane:
    """The orbitals seen along the device's thinnest axis. Those that fall on one point add up."""

    def __init__(self, results: Point) -> None:
        positions = results["positions"][:]
        self.axes = np.sort(np.argsort(-np.ptp(positions, axis=0), kind="stable")[:2])
        self.labels = ["xyz"[axis] + results.length_unit for axis in self.axes]
        self.orbitals = positions[:, self.axes]
        self.points, where = np.unique(self.orbitals, axis=0, return_inverse=True)
        self.where = where.reshape(-1)
        self.extent = np.ptp(self.points, axis=0)

    def draw(
        self, values: Reals, label: str, colours: str, is_mean: bool = False, is_signed: bool = False
    ) -> tuple[Any, Any]:
        sums = np.bincount(self.where, values, len(self.points)) / (np.bincount(self.where) if is_mean else 1)
        least = None if is_signed or sums.min() < -1e-3 * sums.max() else 0
        x, y = self.points.T
        if self.extent.min() == 0:
            figure, (panel,) = panels_of(1)
            along = int(self.extent.argmax())
            panel.plot(self.points[:, along], sums)
            if least is not None and sums.max() > 0:
                panel.fill_between(self.points[:, along], sums, alpha=0.2)
                panel.set_ylim(least, 1.15 * sums.max())
            panel.set(xlabel=self.labels[along], ylabel=label)
            return figure, None
        figure, (panel,) = panels_of(1, float(np.clip(5.5 * self.extent[1] / self.extent[0] + 0.8, 2, 8)))
        columns, rows = np.unique(x), np.unique(y)
        if 0.5 * sums.max() < sums.min() < 0.999 * sums.max():  # as with filled bands, which would hide the rest
            least = None
        if len(columns) * len(rows) == len(sums):
            image = panel.pcolormesh(columns, rows, sums.reshape(len(columns), len(rows)).T, cmap=colours, vmin=least)
        else:
            area = 1.1e5 * min(self.extent[1] / self.extent[0], 1.4) / len(sums)
            image = panel.scatter(x, y, c=sums, s=min(0.6 * area, 200), cmap=colours, vmin=least, linewidths=0)
        panel.set(xlabel=self.labels[0], ylabel=self.labels[1], aspect="equal")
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
    panel.set(xlabel=plane.labels[along], ylabel="energy (eV)")
    figure.colorbar(image, label="LDOS (1/eV)")
    return figure


def _mesh(results: Point) -> Any:
    """Two cuts along the mesh's longest axis, through the middle of the atoms."""
    nodes, atoms = [results[f"mesh_{axis}"][:] for axis in "xyz"], results["positions"][:]
    along = int(np.argmax([np.ptp(each) for each in nodes]))
    shown = [axis for axis in range(3) if axis != along and len(nodes[axis]) > 1]
    if not shown:
        return None
    potential = results["mesh_potential"][:]
    figure, panels = panels_of(len(shown), 2.2)
    for across, panel in zip(shown, panels, strict=True):
        hidden = 3 - along - across
        cut = potential.take(abs(nodes[hidden] - atoms[:, hidden].mean()).argmin(), hidden)
        style = {"cmap": "coolwarm", "vmin": potential.min(), "vmax": potential.max()}
        image = panel.pcolormesh(nodes[along], nodes[across], cut.T if along < across else cut, **style)
        panel.set_ylabel("xyz"[across] + results.length_unit)
    panels[-1].set_xlabel("xyz"[along] + results.length_unit)
    figure.colorbar(image, ax=panels, label="U (eV)")
    return figure


def maps(results: Point) -> dict[str, Any]:
    if "positions" not in results:
        return {}
    plane, per_length = _Plane(results), results.per_length
    figures = {}
    if "concentration" in results:
        figures["density"] = plane.draw(results["concentration"][:], "electrons (cm⁻³)", "viridis", is_mean=True)[0]
    elif "density" in results:
        figures["density"] = plane.draw(results["density"][:], "electrons" + per_length, "viridis")[0]
    if "potential" in results:
        figures["potential"] = plane.draw(results["potential"][:], "U (eV)", "coolwarm", is_mean=True, is_signed=True)[
            0
        ]
    for name, label, colours in (
        ("net_charge", f"net charge (e{per_length})", "viridis"),
        ("lattice_power", f"to the lattice (W{per_length})", "inferno"),
    ):
        if name in results:
            figures[name] = plane.draw(results[name][:], label, colours)[0]
    if "bond_current" in results and len(results["bond_current/value"]):
        figures["current"] = _current(results, plane)
    if "ldos" in results:
        figures["ldos"] = _ldos(results, plane)
    if "mesh_potential" in results:
        figures["mesh"] = _mesh(results)
    return figures
