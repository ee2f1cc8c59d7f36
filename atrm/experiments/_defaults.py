"""What follows from a model alone where a setting is not given: compartments, and times for a first look."""

import math
from typing import Any

import numpy as np

from atrm.core.methods import Method
from atrm.core.model import Fill, Model, Source

_ALONG_LONGEST = {1: 100, 2: 50, 3: 20}  # compartments, by the number of axes
_WORK = 5e7  # events or particle-steps, which take a few seconds
_SAMPLES = 20


def is_well_mixed(model: Model) -> bool:
    """Whether nothing diffuses and nothing has a place, so that the model stands for one stirred volume."""
    fills = [*model.initial, *(fill for change in model.changes for fill in change._fills)]
    parts: list[Any] = [*model.reactions, *model.changes, *fills]
    places = [model.inside, *(part.where for part in parts)]
    places += [ends for fill in fills for ends in (fill.x, fill.y, fill.z)]
    is_placed = any(place is not None for place in places)
    return not (is_placed or model.sources or any(model.diffusion.values()) or math.inf in model.size)


def spacing(model: Model) -> float | None:
    """A side for compartments and bins that depends on the box alone. An open line suggests none."""
    longest = max((length for length in model.size if length < math.inf), default=None)
    return longest and float(f"{longest / _ALONG_LONGEST[len(model.size)]:.12g}")


def round_up(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = math.floor(math.log10(value))
    return next(rounded for digit in (1, 2, 5, 10) if (rounded := float(f"{digit}e{power}")) >= value * (1 - 1e-9))


def first_look(model: Model, method: Method) -> tuple[list[float], bool]:
    """Times that show the slowest process and the last change, and whether growth or the work cut them short."""
    h, dt = getattr(method, "h", None), getattr(method, "dt", None)
    size = [length if length < math.inf else 100 * (h or 1) for length in model.size]
    volume, fastest = math.prod(size), max(model.diffusion.values())
    fills = [*model.initial, *(fill for change in model.changes for fill in change._fills)]
    molecules, inflow = max(sum(fill._mean_count(model.size) for fill in fills), 1), 0.0
    for source in model.sources:
        if isinstance(source, Source):
            inflow += source.flux * volume / size["xyz".index(source.wall[0])]
        else:
            molecules += source.concentration * volume
    rates: list[float] = []  # for each molecule
    # How fast each species makes each other one. Only a cycle that gains molecules is growth; a dissociation is not.
    index = {name: at for at, name in enumerate(model.diffusion)}
    makes = np.zeros((len(index), len(index)))
    for reaction in model.reactions:
        if not (order := len(reaction._reactants)):
            made = Fill(next(iter(index)), concentration=float(reaction.rate), where=reaction.where)
            inflow += made._mean_count(tuple(size))
        elif reaction.rate:
            rates.append(reaction.rate * (molecules / volume) ** (order - 1))
            for parent in reaction._reactants:
                makes[index[parent], index[parent]] -= rates[-1]
                np.add.at(makes[index[parent]], [index[name] for name in reaction._products], rates[-1] / order)
    mixing = [diffusion * (math.pi / max(size)) ** 2 for diffusion in model.diffusion.values() if diffusion]
    slowest = min([*rates, *mixing], default=inflow / 100 or 1)
    end = wanted = round_up(max(3 / slowest, 1.2 * max((change.time for change in model.changes), default=0)))
    gain = max(np.linalg.eigvals(makes).real.max(), 0)
    hops = 2 * sum(length > 1.5 * h for length in size) * fastest / h**2 if h else 0
    pace = max(rates, default=0) + hops + (1 / dt if dt else 0)
    while gain * end > 5 or ((molecules + inflow * end) * math.exp(gain * end) * pace + inflow) * end > _WORK:
        end = round_up(end / 2.5)  # the next round number below
    step = end / _SAMPLES
    step = max(round(step / dt), 1) * dt if dt else step
    return [float(f"{i * step:.12g}") for i in range(_SAMPLES + 1)], end < wanted
