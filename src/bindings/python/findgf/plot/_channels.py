"""The spectra of single spins, channels and k-points."""

from typing import Any

import numpy as np

from ._figures import MOST_CURVES, Point, add_legend, panels_of


def channels(results: Point) -> Any:
    """From the first lead to the second."""
    names = results["lead_names"].asstr(errors="replace")[:]
    by_lead = {"bulk_transmission": "bulk transmission", "reflection": "reflection", "lead_dos": "DOS fed (1/eV)"}
    curves: dict[str, list[tuple[str, Any]]] = {}
    if "transmission_spin" in results and len(names) > 1:
        curves["transmission"] = list(zip(("up", "down"), results["transmission_spin"][:, :, 1, 0], strict=True))
    if "transmission_eigenvalues" in results and len(names) > 1:
        values = results["transmission_eigenvalues"][:, 1, 0].T
        curves["eigenvalues"] = [(str(k), curve) for k, curve in enumerate(values, 1)]
    if "shot_noise" in results and len(names) > 1:
        curves["shot noise"] = [("Σ T (1 − T)", results["shot_noise"][:, 1, 0])]
    for name, label in by_lead.items():
        if name in results:
            curves[label] = list(zip(names, results[name][:].T, strict=True))
    if not curves:
        return None
    energy = results["energy"][:]
    figure, panels = panels_of(len(curves), 2.1)
    for panel, (label, lines) in zip(panels, curves.items(), strict=True):
        for name, values in lines[:MOST_CURVES]:
            panel.plot(energy, values, marker="." if len(energy) < 30 else "", label=f" {name}")
        add_legend(panel, loc="upper left", bbox_to_anchor=(1, 1))
        panel.set_ylabel(label)
        panel.grid(alpha=0.3)
    panels[-1].set_xlabel("energy (eV)")
    return figure


def by_kpoint(results: Point) -> Any:
    """Against the energy if the k-points lie on a line, and else at the energy nearest to 0."""
    if "transmission_k" not in results or len(results["kpoints"]) < 2 or len(results["lead_names"]) < 2:
        return None
    k, energy, values = results["kpoints"][:, :2], results["energy"][:], results["transmission_k"][:, :, 1, 0]
    figure, (panel,) = panels_of(1, 4)
    if np.ptp(k, axis=0).min() == 0 and len(energy) > 1:
        along = int(np.ptp(k, axis=0).argmax())
        order = np.argsort(k[:, along])
        image = panel.pcolormesh(k[order, along], energy, values[order].T, cmap="magma", vmin=0)
        panel.set(xlabel=f"k{along + 1}", ylabel="energy (eV)")
    else:
        at = int(abs(energy).argmin())
        image = panel.scatter(*k.T, c=values[:, at], s=min(4e4 / len(k), 400), marker="s", cmap="magma", vmin=0)
        panel.set(xlabel="k1", ylabel="k2", title=f"{energy[at]:g} eV")
    figure.colorbar(image, label="transmission")
    return figure
