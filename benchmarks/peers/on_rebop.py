"""Birth and death on rebop. Each function runs `share` of a batch."""

from collections.abc import Callable

import rebop

from benchmarks.peers.problems import BIRTH_DEATH, Run, time_batch


def built_each_time(turn: int, share: float) -> Run:
    return _batch(_model, turn, share)


def built_once(turn: int, share: float) -> Run:
    model = _model()
    return _batch(lambda: model, turn, share)


def _model() -> rebop.Gillespie:
    model = rebop.Gillespie()
    model.add_reaction(BIRTH_DEATH.birth, ["A"], ["A", "A"])
    model.add_reaction(BIRTH_DEATH.death, ["A"], [])
    return model


def _batch(model: Callable[[], rebop.Gillespie], turn: int, share: float) -> Run:
    p = BIRTH_DEATH
    return time_batch(
        lambda seed: model().run({"A": p.count}, p.duration, p.samples - 1, rng=seed),
        lambda run: int(run.A[-1]),
        turn,
        round(share * p.batch),
    )
