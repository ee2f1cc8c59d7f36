"""Models with hundreds of species: the tree of channel bounds, and the look-ups that keep their set-up short."""

import pickle

import numpy as np
import pytest
from scipy.linalg import expm

import atrm
from atrm.core.binding import bind


def _ring(species, equation, rates, counts):
    names = [f"X{i}" for i in range(species)] * 2
    return atrm.Model(
        size=(1,),
        diffusion=dict.fromkeys(names, 0),
        reactions=[atrm.Reaction(equation.format(*names[i : i + 3]), rate) for i, rate in enumerate(rates)],
        initial=[atrm.Fill(name, int(count)) for name, count in zip(names, counts, strict=False)],
    )


def _totals(model, solver, seed):
    return atrm.simulate(model, atrm.Lattice(1, solver=solver), times=1, seed=seed).total.values[0]


def _assert_standard_normal(scores):
    assert np.abs(scores).max() < 5
    assert np.mean(scores**2) < 1 + 5 * np.sqrt(2 / len(scores))


@pytest.mark.parametrize("species", [20, 300])
def test_a_linear_ring_has_its_exact_means(species):
    random = np.random.default_rng(1)
    rates, counts = random.uniform(0.2, 3, species), 2000 * (np.arange(species) % 3 == 0)
    chances = expm(np.roll(np.diag(rates), 1, axis=0) - np.diag(rates))
    totals = _totals(_ring(species, "{0} -> {1}", rates, counts), "auto", seed=1)
    _assert_standard_normal((totals - chances @ counts) / np.sqrt(chances * (1 - chances) @ counts))


@pytest.mark.parametrize("species", [20, 300])
def test_a_nonlinear_ring_agrees_with_the_next_subvolume_method(species):
    random = np.random.default_rng(2)
    rates, counts = random.uniform(0.001, 0.02, species), random.integers(20, 80, species)
    model, runs = _ring(species, "{0} + {1} -> {1} + {2}", rates, counts), 12
    direct, nsm = (
        np.array([_totals(model, solver, seed) for seed in range(first, first + runs)])
        for solver, first in (("auto", 0), ("nsm", runs))
    )
    error = np.sqrt((direct.var(axis=0, ddof=1) + nsm.var(axis=0, ddof=1)) / runs)
    _assert_standard_normal((direct.mean(axis=0) - nsm.mean(axis=0)) / error)


@pytest.mark.parametrize(("rate", "are_siblings"), [(1e3, True), (1e-3, False)])
def test_products_are_siblings_if_they_soon_become_a_pair(rate, are_siblings):
    reactions = [
        atrm.Reaction("A -> B + C", 1),
        atrm.Reaction("C -> D", 1e3),
        atrm.Reaction("D -> E", rate),
        atrm.Reaction("B + E -> 0", 1, radius=0.5),
        atrm.Reaction("2 F -> 0", 1, radius=10),  # parts so slowly that every step counts as soon
    ]
    model = atrm.Model(size=(50, 50), diffusion=dict.fromkeys("ABCDEF", 1), reactions=reactions)
    assert [reaction.equation for reaction in bind(model, 1e-3)[2]] == ["A -> B + C"] * are_siblings


def test_a_look_up_leaves_no_trace_in_a_model():
    model = _ring(3, "{0} -> {1}", [1, 2, 3], [1, 1, 1])
    before = pickle.dumps(model), dict(vars(model))
    assert model._index("X2") == 2
    assert (pickle.dumps(model), vars(model)) == before
