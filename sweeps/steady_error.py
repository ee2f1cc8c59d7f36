"""The morphogen's Ê alone, since thousands of runs' profiles would make a large store."""

from atrm.experiments import morphogen


def steady_error(seed, h: float, dt: float, c_max: float, delta_c: float, n_c: int, flux: float, t_start: float):
    run = morphogen(seed=seed, h=h, dt=dt, c_max=c_max, delta_c=delta_c, n_c=n_c, flux=flux, t_start=t_start)
    return run[["mean_error"]]
