"""A device under bias: its I-V curves, its band edge, and where its current flows in energy."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ._figures import MOST_CURVES, Point, Reals, add_legend, carrying, panels_of


def curves(file: Any, results: Point) -> Any:
    """Against the first voltage that is swept, with a curve for each setting of the others."""
    if results.index is None or "current" not in file:
        return None
    leads = file["lead_names"].asstr(errors="replace")[:]
    names, biases = [(f"mu of {name}", "eV") for name in leads], file["mu"][:]
    if "gate_names" in file and len(file["gate_names"]):
        names = [(f"voltage of {name}", "V") for name in file["gate_names"].asstr(errors="replace")[:]] + names
        biases = np.column_stack([file["gate_voltage"][:], biases])
    spans = np.ptp(biases, axis=0)
    along, *others = np.flatnonzero(spans).tolist() or [0]
    current = file["current"][:, 0]
    is_good = file["converged"][:] > 0 if "converged" in file else np.ones(len(current), bool)
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    linear, logarithmic = figure.subplots(1, 2)
    for setting in list(dict.fromkeys(map(tuple, biases[:, others])))[:MOST_CURVES]:
        points = np.flatnonzero((biases[:, others] == setting).all(axis=1))
        points = points[np.argsort(biases[points, along])]
        label = ", ".join(f"{names[k][0]} {value:g} {names[k][1]}" for k, value in zip(others, setting, strict=True))
        for panel, values in ((linear, current), (logarithmic, np.where(current == 0, np.nan, abs(current)))):
            good, bad = points[is_good[points]], points[~is_good[points]]
            (line,) = panel.plot(biases[good, along], values[good], "o-", label=label)
            panel.plot(biases[bad, along], values[bad], "x", color=line.get_color())
    if np.any(abs(current) > 0):
        logarithmic.set_yscale("log")
    for panel in (linear, logarithmic):
        panel.set_xlabel("{} ({})".format(*names[along]), parse_math=False)
        panel.grid(alpha=0.3)
    linear.set_ylabel(f"current from {leads[0]} (A{results.per_length})", parse_math=False)
    if others:
        add_legend(linear)
    fixed = [
        f"{name}: {value:g} {unit}"
        for (name, unit), value, span in zip(names, biases[0], spans, strict=True)
        if not span
    ]
    figure.suptitle(",   ".join(fixed[:MOST_CURVES]), fontsize="medium", wrap=True, parse_math=False)
    return figure


def _along(results: Point) -> Reals:
    """A grid's current flows along x, and that of atoms is taken to follow their longest axis."""
    positions: Reals = results["positions"][:]
    return positions[:, np.ptp(positions, axis=0).argmax() if "mesh_potential" in results else 0]


def _band_edge(results: Point) -> tuple[Reals, Reals]:
    """Along the current, as the electrons see it across. Atoms have no single edge, and give U."""
    edge = results["band_edge" if "band_edge" in results else "potential"][:]
    is_open = np.isfinite(edge)
    places, where = np.unique(_along(results)[is_open].round(6), return_inverse=True)
    weights = np.maximum(results["density"][:][is_open], 1e-300)
    return places, np.bincount(where, weights * edge[is_open]) / np.bincount(where, weights)


def _add_subbands(results: Point, panel: Any) -> Reals:
    """Gives the lowest of each valley."""
    if "subbands" not in results:
        return np.zeros(0)
    subbands: Reals = np.where(np.isfinite(values := results["subbands"][:]), values, np.nan)
    for valley, own in enumerate(subbands[:MOST_CURVES]):
        style = ("C2-", "C4-", "C9--", "C7:")[valley % 4]  # those of a square wire coincide
        lines = panel.plot(np.unique(results["positions"][:, 0]), own, style, linewidth=1)
        lines[0].set_label(f"subbands of valley {valley}" if len(subbands) > 1 else "subbands")
    lowest: Reals = subbands[:, :, 0][np.isfinite(subbands[:, :, 0])]
    return lowest


def bands(results: Point) -> Any:
    has_edge = "potential" in results and "positions" in results
    if "current_profile" in results:
        places, energy, flow = (results[name][:] for name in ("planes", "energy", "current_profile"))
    elif (
        (has_edge or "subbands" in results)
        and "integration" in results
        and "current_spectrum" in results["integration"]
    ):
        # Without phonons the spectrum is the same all along.
        group = results["integration"]
        energy = np.linspace(*carrying(group["energy"][:], group["current_spectrum"][:]), 800)
        places = np.quantile([_along(results).min(), _along(results).max()], [0.25, 0.75])
        flow = np.tile(np.interp(energy, group["energy"][:], group["current_spectrum"][:, 0])[:, None], 2)
    else:
        return None
    figure, (panel,) = panels_of(1, 4)
    flow = flow * (np.sign(flow.sum()) or 1)
    image = panel.pcolormesh(places, energy, flow, cmap="YlOrRd", vmin=0, shading="nearest")
    figure.colorbar(image, label=f"electron flow (A{results.per_length}/eV)")
    shown = list(energy[flow.max(axis=1) > 1e-3 * flow.max()])
    if has_edge:
        along, edge = _band_edge(results)
        panel.plot(along, edge, "k", label="band edge" if "band_edge" in results else "U")
        ends = along[: len(along) // 8 + 2], along[-len(along) // 8 - 1 :]
        for mu, end, label in zip(results["mu"][:], ends, ("μ of the leads", None), strict=False):
            panel.plot(end, mu + 0 * end, "b--", label=label)
        shown += [*edge, *results["mu"][:]]
    shown += list(_add_subbands(results, panel))
    if panel.lines:
        add_legend(panel)
    if shown and np.ptp(shown) > 0:
        panel.set_ylim(min(shown) - 0.05 * np.ptp(shown), max(shown) + 0.05 * np.ptp(shown))
    panel.set(xlabel="along the device" + results.length_unit, ylabel="energy (eV)")
    return figure
