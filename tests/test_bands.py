"""Chains that jump several levels both ways."""

from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import (
    as_sparse,
    assert_matches_cut,
    cut,
    cut_rates,
    filled,
    random_blocks,
    random_chain,
)

import mamlib as mam
from mamlib.fundamental import finite_sojourn

BANDS = [(2, 4), (4, 2), (3, 3), (1, 1), (1, 3), (3, 1)]
METHODS = ["auto", "csr", "fs"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("down", "up"), BANDS)
@pytest.mark.parametrize(("sizes", "time"), [((), "discrete"), ((3, 1, 4), "continuous")])
def test_solve_matches_a_cut_chain(method, down, up, sizes, time):
    chain = random_chain(down, 2, down, up, load=0.4, sizes=sizes, time=time)
    pi = mam.solve(chain, method)
    assert pi.error < 1e-10
    assert_matches_cut(pi, chain)


@pytest.mark.parametrize("method", METHODS)
def test_blocks_may_be_missing_inside_the_band(method):
    blocks = random_blocks(np.random.default_rng(0), 2, 5, 3, 0.2)
    chain = filled({jump: blocks[jump] for jump in (-5, -2, 3)})
    assert_matches_cut(mam.solve(chain, method), chain)


@pytest.mark.parametrize("method", METHODS)
def test_even_jumps_split_the_levels_unless_the_boundary_joins_them(method):
    blocks = {-4: 1, -2: 3, 2: 1}
    for chain in filled(blocks), filled(blocks, {(0, 1): 1}):
        assert_matches_cut(mam.solve(chain, method), chain, levels=251)  # an even top level
    assert mam.solve(filled(blocks), method).pmf([1, 3, 99]).tolist() == [0, 0, 0]
    with pytest.raises(mam.ModelError, match="2 closed classes"):
        mam.solve(filled(blocks, {(1, 0): 0, (3, 0): 0}), method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("time", "load"), [("continuous", 0.4), ("discrete", 0.4), ("discrete", 3)]
)
def test_censored_blocks_are_those_of_a_censored_cut_chain(method, time, load):
    chain = random_chain(3, 2, 3, 2, load=load, time=time)
    rates, _ = cut_rates(chain, 160)
    q = (rates - np.diag(rates.sum(axis=1)))[:300, :300]
    censored = q[:20, :20] - q[:20, 20:] @ np.linalg.solve(q[20:, 20:], q[20:, :20])
    censored = (censored + (time == "discrete") * np.eye(20)).reshape(10, 2, 10, 2)
    blocks = mam.censored_blocks(chain, method).blocks
    assert list(blocks) == [-3, -2, -1, 0, 1, 2]
    for i, block in blocks.items():
        assert_allclose(block, censored[9 - max(i, 0), :, 9 + min(i, 0)], atol=1e-13)


def test_fs_adds_the_sojourns_of_one_more_step_each_time():
    chain = random_chain(4, 2, 2, 3, load=0.9, time="discrete")
    rates, _ = cut_rates(chain, 40)
    p = rates + np.diag(1 - rates.sum(axis=1))
    paths, away = p[:20, :20], p[:20, 20:]
    for blocks in islice(mam.censored_iterates(chain, "fs"), 8):
        paths, away = paths + away @ p[20:, :20], away @ p[20:, 20:]
        for i, block in blocks.items():
            assert_allclose(block, paths.reshape(10, 2, 10, 2)[9 - max(i, 0), :, 9 + min(i, 0)])


def test_fs_is_not_fooled_by_pauses_or_by_slow_progress():
    walk = mam.Chain({-1: 0.75, 1: 0.25})
    assert mam.censored_blocks(walk, "fs").blocks[0].item() == pytest.approx(0.25, rel=1e-14)
    assert mam.censored_blocks(walk, "fs", tol=1e-9).blocks[0].item() == pytest.approx(0.25)
    heavy = mam.Chain({-1: 0.3001, 0: 0.4, 1: 0.2999})
    with pytest.warns(mam.AccuracyWarning, match="still missing"):
        mam.censored_blocks(heavy, "fs", tol=1e-5)
    with pytest.raises(mam.ConvergenceError, match="'csr'"):
        mam.solve(heavy, "fs")


def test_fs_gives_up_before_memory_runs_out(monkeypatch):
    monkeypatch.setattr(finite_sojourn, "MAX_ENTRIES", 10_000)
    with pytest.raises(mam.ConvergenceError, match="storage") as failure:
        mam.censored_blocks(random_chain(0, 2, 3, 3, load=0.9), "fs")
    assert failure.value.iterations > 1


@pytest.mark.parametrize(("kind", "m"), [("QBD", 5), ("M/G/1", 2), ("GI/M/1", 5)])
@pytest.mark.parametrize("form", [lambda chain: chain, as_sparse])
@pytest.mark.parametrize("sizes", [(), (1, 3, 2, 4, 1, 3)])
def test_regrouping_keeps_every_probability(kind, m, form, sizes):
    chain = random_chain(5, 2, 2, 5, load=0.4, sizes=sizes)
    grouped = mam.regroup(form(chain), kind)
    assert grouped.kind in (kind, "QBD")
    assert grouped.phases == 2 * m
    pi, levels = mam.solve(grouped), cut(chain)
    for j in range(5):
        assert_allclose(pi.level(j), np.concatenate(levels[j * m : j * m + m]), rtol=1e-11)


@pytest.mark.parametrize(
    ("n", "down", "up", "route"),
    [
        (2, 3, 4, "shifted-cyclic-reduction"),
        (2, 2, 21, "shifted-u-based"),
        (2, 21, 2, "shifted-u-based"),
        (16, 5, 4, "sweeps"),
    ],
)
def test_each_route_of_auto_agrees_with_csr(n, down, up, route):
    chain = random_chain(6, n, down, up, load=0.7)
    found, expected = mam.censored_blocks(chain, "auto"), mam.censored_blocks(chain, "csr")
    assert found.method == route
    for jump, block in expected.blocks.items():
        assert_allclose(found.blocks[jump], block, rtol=1e-11)
