"""The chemical master equation of one well-mixed volume."""

import math
from collections import Counter

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, spsolve


class MasterEquation:
    """The process on every state that `reactions`, such as {"A + A -> B": rate}, reach from `starts`.

    A state lists the counts of `species`. Events that would take a count past `cap` are left out.
    """

    def __init__(self, species, reactions, volume, starts, cap=math.inf):
        self.species, self.cap = list(species), cap
        channels = [(*map(self._side, equation.split("->")), rate) for equation, rate in reactions.items()]
        states = sorted({tuple(start) for start in np.asarray(starts).tolist()})
        self.index = {state: i for i, state in enumerate(states)}
        transitions = []
        for i, state in enumerate(states):  # which grows as new states are found
            for used, made, rate in channels:
                # Ordered tuples of reactants, so that A + A at rate k fires k A (A - 1) / V times.
                propensity = rate * volume ** (1 - sum(used)) * math.prod(map(math.perm, state, used))
                target = tuple(n - u + m for n, u, m in zip(state, used, made, strict=True))
                if propensity and max(target) <= cap:
                    if target not in self.index:
                        self.index[target] = len(states)
                        states.append(target)
                    transitions += [(propensity, i, self.index[target]), (-propensity, i, i)]
        rates, sources, targets = zip(*transitions, strict=True)
        self.generator = sparse.csr_array((rates, (sources, targets)), shape=(len(states),) * 2)
        self.states = np.array(states)

    def laws(self, species, starts, time):
        """P(count of `species` = n at `time`), with a row for each start and a column for each n."""
        rows = [self.index[tuple(start)] for start in np.asarray(starts).tolist()]
        indicators = self._indicators(species)
        if len(rows) == 1:  # the forward equation, for one start
            laws = expm_multiply(self.generator.T * time, np.eye(1, len(self.states), *rows).T).T @ indicators
        else:  # the backward equation, for all at once
            laws = expm_multiply(self.generator * time, indicators)[rows]
        assert laws.shape[1] <= self.cap or laws[:, -1].mean() < 1e-7, "the cap is too low"
        return laws.clip(0)

    def stationary_law(self, species):
        balance = self.generator.T.tolil()
        balance[0] = 1  # one equation is redundant, and gives way to the normalisation
        return (spsolve(balance.tocsc(), np.eye(1, len(self.states))[0]) @ self._indicators(species)).clip(0)

    def stationary_moments(self, species):
        """The mean and variance of a count at equilibrium."""
        law = self.stationary_law(species)
        counts = np.arange(len(law))
        mean = law @ counts
        return mean, law @ (counts - mean) ** 2

    def _indicators(self, species):
        counts = self.states[:, self.species.index(species)]
        return np.eye(counts.max() + 1)[counts]

    def _side(self, text):
        names = Counter(name.strip() for name in text.split("+"))
        return [names[name] for name in self.species]
