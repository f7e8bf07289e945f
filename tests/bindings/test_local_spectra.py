"""The spectra of orbitals and links, with losses and without, against dense inverses."""

import findgf
import h5py
import numpy as np
import pytest
from findgf.plot import plot_folder

SIZE, CELL = 6, 2
KPOINTS = findgf.KPoints([0.1, -0.35], [1, 3])


def random_device(seed, has_losses):
    """Periodic across, with an overlap and two spins."""
    rng = np.random.default_rng(seed)

    def periodic(rows, cols, size, diagonal=0.0, is_hermitian=True):
        blocks = {r: size * (rng.normal(size=(rows, cols)) + 1j * rng.normal(size=(rows, cols))) for r in (-1, 0, 1)}
        if is_hermitian:
            blocks = {r: blocks[r] + blocks[-r].conj().T for r in blocks}
        blocks[0] += diagonal * np.eye(rows, cols)
        return blocks

    def lead():
        energies = periodic(CELL, CELL, 0.05), periodic(CELL, CELL, 0.1, -1, False), periodic(SIZE, CELL, 0.3, 0, False)
        overlaps = periodic(CELL, CELL, 0.01, 1), *(periodic(rows, CELL, 0.02, 0, False) for rows in (CELL, SIZE))
        return findgf.Lead(*energies, 0.0, 300, "", *overlaps, eta=0.03 * has_losses * rng.random())

    spins = findgf.Spin(periodic(SIZE, SIZE, 0.2), periodic(SIZE, SIZE, 0.2))
    device = findgf.Device(spins, [lead() for _ in range(3)], periodic(SIZE, SIZE, 0.01, 1))
    if has_losses:
        device.eta, device.self_energy = 0.01, periodic(SIZE, SIZE, 0.01, -0.1j, False)
    return device


def dense(device, spin, k, energy, listed):
    def at(blocks):
        return sum(np.exp(2j * np.pi * k * r) * block for r, block in blocks.items())

    z, sigmas = energy + 1j * device.eta, []
    for lead in device.leads:
        own = energy + 1j * (lead.eta or 1e-11)
        onsite = own * at(lead.s00) - at(lead.h00)
        forth, back = own * at(lead.s01) - at(lead.h01), own * at(lead.s01).conj().T - at(lead.h01).conj().T
        one, none = np.eye(CELL), np.zeros((CELL, CELL))
        factors, waves = np.linalg.eig(np.block([[none, one], [-np.linalg.solve(forth, np.hstack([back, onsite]))]]))
        decaying = waves[:, np.argsort(abs(factors))[:CELL]]
        surface = onsite + forth @ decaying[CELL:] @ np.linalg.inv(decaying[:CELL])
        h, s = at(lead.coupling), at(lead.coupling_overlap)
        sigmas.append((z * s - h) @ np.linalg.solve(surface, z * s.conj().T - h.conj().T))
    fixed = 0 if device.self_energy is None else at(device.self_energy)
    green = np.linalg.inv(z * at(device.overlap) - at(device.hamiltonian[spin]) - sum(sigmas) - fixed)
    gammas = [1j * (sigma - sigma.conj().T) for sigma in sigmas]
    fed = [green @ gamma @ green.conj().T for gamma in gammas]
    inside = np.ix_(listed, listed)

    def local(spectral):
        return np.diag(spectral[inside] @ at(device.overlap)[inside]).real / (2 * np.pi)

    def along(spectral, i, j, r):
        hopping = (device.hamiltonian[spin][r] - energy * device.overlap[r])[i, j] * np.exp(2j * np.pi * k * r)
        return 2 * (spectral[i, j] * hopping.conjugate()).imag

    links = [(i, j, r) for i in listed for j in listed for r in (-1, 0, 1) if (i, 0) < (j, r if i == j else 0)]
    return {
        "transmission": [[np.trace(gammas[to] @ fed[of]).real * (to != of) for of in range(3)] for to in range(3)],
        "ldos": local(1j * (green - green.conj().T)),
        "lead_ldos": [local(spectral) for spectral in fed],
        "link_transmission": [[along(spectral, *link) for link in links] for spectral in fed],
    }


@pytest.mark.parametrize("seed", range(4))
def test_the_tables_are_the_dense_ones_in_memory_and_in_the_file(tmp_path, seed):
    device, energies = random_device(seed, has_losses=seed % 2), [-0.4, 0.3]
    listed = list(range(SIZE)) if seed < 2 else [1, 2, 5]
    settings = {"kpoints": KPOINTS, "orbitals": listed, "observables": ["transmission"]}
    settings["per_energy"] = ["ldos", "lead_ldos", "link_transmission"]
    kept = findgf.transport(device, energies, **settings)
    saved = findgf.save_device(device, tmp_path / "job", energies, by_kpoint=True, **settings)
    for resume in False, True:
        assert findgf.transport(saved, output=tmp_path / "out", resume=resume).energies_resumed == 8 * resume
    points = [[[dense(device, spin, k, e, listed) for e in energies] for k in KPOINTS.values] for spin in (0, 1)]
    with h5py.File(tmp_path / "out/results.h5") as file:
        for name in points[0][0][0]:
            each = np.array([[[point[name] for point in row] for row in rows] for rows in points])
            mean = np.average(each.mean(axis=0), axis=0, weights=KPOINTS.weights)
            assert file["by_kpoint"][name][:] == pytest.approx(each, abs=1e-7), name
            assert file[name][:] == pytest.approx(mean, abs=1e-7), name
            assert getattr(kept, name) == pytest.approx(mean, abs=1e-7), name
        assert file["listed_orbitals"][:].tolist() == listed and file["link_to"][:].tolist() == kept.link_to.tolist()


def test_the_transmission_alone_is_the_same_also_on_a_level_of_the_closed_device():
    for sites in 1, 2, 7:
        chain = -np.eye(sites, k=1) - np.eye(sites, k=-1)
        leads = [findgf.Lead([[0]], [[-1]], -np.eye(sites)[:, [end]]) for end in (0, -1)]
        energies = [0.0, 1e-13, 1e-9, 1e-5, 1.0, 1.3]
        results = findgf.transport(findgf.Device(chain, leads), energies, observables=["transmission"])
        assert results.transmission[:, 1, 0] == pytest.approx(1, abs=1e-11) and not results.warnings
    device = random_device(5, has_losses=False)
    results = findgf.transport(device, [0.3], kpoints=findgf.KPoints([0.1]), observables=["transmission"])
    expected = [dense(device, spin, 0.1, 0.3, [0])["transmission"] for spin in (0, 1)]
    assert results.transmission_spin[:, 0] == pytest.approx(np.array(expected), abs=1e-7)


def test_with_eta_a_kpoint_is_not_mixed_with_its_mirror(tmp_path):
    rng = np.random.default_rng(3)
    across, within = rng.normal(size=(2, 4, 4))
    ends = [findgf.Lead(np.zeros((1, 1)), -np.ones((1, 1)), np.eye(4)[:, [k]], eta=0.1) for k in (0, 3)]
    device = findgf.Device({(0, 0): within + within.T, (1, 0): across, (-1, 0): across.T}, ends, eta=0.05)
    device.positions = np.arange(4.0)[:, None]
    both = findgf.transport(device, [0.3], kpoints=findgf.KPoints([0.3, -0.3]), observables=["transmission_k"])
    alone = [findgf.transport(device, [0.3], kpoints=findgf.KPoints([k])).transmission for k in (0.3, -0.3)]
    assert both.transmission_k == pytest.approx(np.array(alone), rel=1e-9)
    assert alone[0] != pytest.approx(alone[1], rel=1e-3)

    findgf.transport(device, [0.3, 0.4], orbitals=[1, 2], per_energy=["ldos"], output=tmp_path)
    assert tmp_path / "ldos.png" in plot_folder(tmp_path)
