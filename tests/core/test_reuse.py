"""`simulate` keeps a small model's state and labels for the next run, which must not show."""

import numpy as np
import pytest
import xarray as xr

import atrm
from atrm.core.recording import _filled

MODEL = atrm.Model(
    size=(4,),
    boundaries="absorb",
    diffusion={"A": 1},
    reactions=[atrm.Reaction("0 -> A", 50), atrm.Reaction("2 A -> A", 0.002)],
    initial=[atrm.Fill("A", 2000)],
)
METHODS = [
    *(atrm.Lattice(1, solver=solver) for solver in ("auto", "nsm", "leap")),
    atrm.Particles(0.01),
    atrm.ATRM(0.5, 0.01, 2, c_max=400, delta_c=150, coupling="matched"),
    atrm.Mosaic(0.5, 0.01, c_max=300),
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_a_reused_state_gives_what_a_fresh_simulation_does(method):
    for seed in (1, 2, 1, 3):
        fresh = atrm.Simulation(MODEL, method, seed=seed)
        fresh.advance(0.5)
        run = atrm.simulate(MODEL, method, times=0.5, seed=seed)
        particles = len(fresh.positions("A"))
        assert (run.particles.item(), run.total.item()) == (particles, particles + fresh.counts("A").sum())


def test_results_share_nothing_that_can_be_edited():
    first, second = (atrm.simulate(MODEL, METHODS[0], times=[0, 0.1], seed=1, field=True) for _ in range(2))
    for name, variable in first.variables.items():
        variable.attrs["edited"] = True
        assert "edited" not in second[name].attrs
        assert name in first.coords or not np.shares_memory(variable.values, second[name].values)
    first.total.to_pandas().index.name = "minutes"
    assert second.total.to_dataframe().index.names == ["time", "species"]


def test_xarray_still_has_the_private_fields_and_replace_that_recording_uses():
    blank = xr.Dataset({"total": ("time", np.zeros(2), {"long_name": "molecules"})}, {"time": [0.0, 1.0]})
    filled = _filled(blank, {"total": np.ones(2)}, {"seed": 1})
    expected = blank.copy(data={"total": np.ones(2)}).assign_attrs(seed=1)
    xr.testing.assert_identical(filled, expected)
    for variable in filled.variables.values():
        slots = {slot for cls in type(variable).__mro__ for slot in getattr(cls, "__slots__", ())} - {"__weakref__"}
        assert all(hasattr(variable, slot) for slot in slots)
