import findgf
import numpy as np
import pytest
import scipy.sparse as sp


def noise(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def tridiagonal(sizes, energies=(), seed=0):
    """The diagonal blocks have the axis of energies."""
    rng = np.random.default_rng(seed)
    pairs = list(zip(sizes[1:], sizes, strict=False))
    return (
        [noise(rng, *energies, n, n) + 4j * np.eye(n) for n in sizes],
        [noise(rng, m, n) for m, n in pairs],
        [noise(rng, n, m) for m, n in pairs],
    )


def dense(blocks, positions, sizes, energies=()):
    cuts = np.cumsum([0, *sizes])
    whole = np.zeros((*energies, cuts[-1], cuts[-1]), complex)
    for block, i, j in zip(blocks, *positions, strict=True):
        whole[..., cuts[i] : cuts[i + 1], cuts[j] : cuts[j + 1]] += 0 if block is None else block
    return whole


def dense_of_triple(triple, sizes, energies=()):
    k = list(range(len(sizes)))
    return dense([b for blocks in triple for b in blocks], (k + k[1:] + k[:-1], k + k[:-1] + k[1:]), sizes, energies)


def assert_solved(a, sigmas, gr, gless, sizes, energies=()):
    g = np.linalg.inv(dense_of_triple(a, sizes, energies))
    expected = [g, *(g @ dense_of_triple(s, sizes, energies) @ g.conj().swapaxes(-1, -2) for s in sigmas)]
    inside = dense_of_triple(tridiagonal(sizes), sizes) != 0
    for found, exact in zip([gr, *gless], expected, strict=True):
        assert abs(dense_of_triple(found, sizes, energies) - exact * inside).max() <= 1e-10 * abs(exact).max()


@pytest.mark.parametrize("sizes", [[5], [1] * 9, [3, 1, 4, 2, 6], [40, 25, 33]])
@pytest.mark.parametrize("energies", [(), (1,), (19,)])
def test_tridiagonal(sizes, energies):
    a, *sigmas = (tridiagonal(sizes, energies, seed) for seed in range(3))
    sigmas[1] = (sigmas[1][0], [None] * (len(sizes) - 1), sigmas[1][2])
    with findgf.BlockSolver(sizes) as solver:
        for count in (0, 2):
            gr, gless = solver.solve(a, sigmas[:count])
            assert gr[0][0].shape == (*energies, sizes[0], sizes[0])
            assert_solved(a, sigmas[:count], gr, gless, sizes, energies)
        assert solver.statistics.residual < 1e-11
        assert (solver.statistics.energies_in_lanes > 0) == (energies == (19,) and max(sizes) < 40)


def test_blocks_of_any_layout_and_type():
    sizes = [9] * 5
    a = tridiagonal(sizes, (3,))
    a[0][0] = np.asfortranarray(a[0][0])
    a[0][1] = a[0][1][::-1, :, ::-1]
    a[0][2] = np.broadcast_to(a[0][2][0], (3, 9, 9))
    a[0][3] = a[0][3].astype(np.complex64)
    a[1][0], a[1][1], a[1][2] = np.eye(9, dtype=int), a[1][1].real, a[1][2].astype(">c16")
    given = (a[0], [*a[1][:3], a[1][3].tolist()], [sp.csr_array(block) for block in a[2]])
    assert_solved(a, [], *findgf.BlockSolver(sizes).solve(given), sizes, (3,))


def test_out_takes_views_of_the_hosts_arrays():
    sizes = [4] * 6
    a, sigma = tridiagonal(sizes, (10,)), tridiagonal(sizes, seed=1)
    host = np.full((2, 10, 6, 4, 12), np.nan, complex)
    gr, gless = (
        (h[:, :, :, 4:8].swapaxes(0, 1), h[:, 1:, :, :4].swapaxes(0, 1), h[:, :-1, :, 8:].swapaxes(0, 1)) for h in host
    )
    assert findgf.BlockSolver(sizes).solve(a, [sigma], out=(gr, [gless]))[0] is gr
    assert_solved(a, [sigma], gr, [gless], sizes, (10,))
    assert np.isnan(host[:, :, 0, :, :4]).all()


def test_a_result_is_never_overwritten_while_any_view_of_it_lives():
    solver = findgf.BlockSolver([3] * 4)
    views = [solver.solve(tridiagonal([3] * 4, seed=seed))[0][1][2][::2].real for seed in range(5)]
    for seed, view in enumerate(views):
        assert np.array_equal(view, solver.solve(tridiagonal([3] * 4, seed=seed))[0][1][2][::2].real)
    assert len({view[0, 0] for view in views}) == 5


def test_a_pattern_of_atoms():
    rng = np.random.default_rng(2)
    sizes = rng.integers(1, 6, 30)
    rows, cols = np.nonzero(np.eye(30) + (rng.random((30, 30)) < 0.08))
    pattern = np.append(rows, 0), np.append(cols, 0)  # a lead's self-energy adds to the first block
    a = [
        noise(rng, sizes[i], sizes[j]) + (6j * np.eye(sizes[i]) if i == j else 0) for i, j in zip(*pattern, strict=True)
    ]
    sigma = [noise(rng, sizes[3], sizes[20])]
    solver = findgf.BlockSolver(sizes, pattern=pattern, sigma_pattern=([3], [20]), wanted=([29, 5], [0, 5]))
    gr, (gless,) = solver.solve(a, [sigma])
    g, cuts = np.linalg.inv(dense(a, pattern, sizes)), np.cumsum([0, *sizes])
    for found, exact in (gr, g), (gless, g @ dense(sigma, ([3], [20]), sizes) @ g.conj().T):
        assert np.allclose(found[0], exact[cuts[29] :, : cuts[1]], rtol=0, atol=1e-12)
        assert np.allclose(found[1], exact[cuts[5] : cuts[6], cuts[5] : cuts[6]], rtol=0, atol=1e-12)


def test_bad_input_is_named_and_the_solver_stays_usable():
    sizes = [2, 3, 2, 2]
    a, sigma = tridiagonal(sizes, (4,)), tridiagonal(sizes, seed=1)
    solver = findgf.BlockSolver(sizes)
    gr, _ = solver.solve(a)

    def with_block(block):
        return a[0], [block, *a[1][1:]], a[2]

    for arguments, options, words in [
        ([with_block(np.ones((2, 3)))], {}, r"block \(1, 0\) of A is 2 x 3, where the block sizes call for 3 x 2"),
        ([with_block(np.ones((5, 3, 2)))], {}, "equally long"),
        ([with_block(np.ones((1, 3, 2)))], {}, "equally long"),
        ([with_block(np.ones((0, 3, 2)))], {}, "shape"),
        ([with_block(np.ones(6))], {}, r"block \(1, 0\) of a"),
        ([with_block("text")], {}, "must be numbers"),
        ([(a[0], a[1][1:], a[2])], {}, "2 blocks below the diagonal, where 3"),
        ([a[0]], {}, "three lists"),
        ([a, sigma], {}, r"sigmas\[0\]"),
        ([a, [sigma]], {"sigma_symmetry": "hermitian"}, "declared Hermitian"),
        ([a], {"symmetry": "real"}, "must be one of"),
        ([a], {"out": (a, [])}, "shares its memory|room for one"),
        ([a], {"out": gr}, "form of the results"),
        ([a], {"out": ((gr[0], gr[1], [block.real for block in gr[2]]), [])}, "complex128"),
    ]:
        with pytest.raises(findgf.InputError, match=words):
            solver.solve(*arguments, **options)
    assert_solved(a, [sigma], *solver.solve(a, [sigma]), sizes, (4,))
    for bad in [], [2, 0], [1.5], [[2]]:
        with pytest.raises(findgf.InputError):
            findgf.BlockSolver(bad)
