"""A model's changes in order, and the plan that holds after each. All are checked before any work starts."""

from collections.abc import Iterable
from dataclasses import replace

from atrm._errors import InputError
from atrm.core.methods import Method
from atrm.core.model import Change, Model
from atrm.core.plan import Plan, check_fills, check_pairing, make_plan


def _moment(change: Change) -> float:
    """Times that differ by rounding are one."""
    return float(f"{change.time:.12g}")


class Timeline:
    """`plans[n]` holds once n changes are applied."""

    def __init__(self, model: Model, method: Method, changes: list[Change] | None = None) -> None:
        check_pairing(model, method)
        self.model, self.method = replace(model), method  # a copy, checked anew: its dict may have been edited
        self.changes = sorted(self.model.changes, key=_moment) if changes is None else changes
        first = make_plan(self.model._with_rates({}), method)
        self._known = {self._rates(first.given): first}
        self.plans = [first, *self._following(first, self.changes)]
        interface = first.mesh.position(first.mesh.layers)
        check_fills(first, list(self.model.initial), "at the start", interface)
        for change, plan in zip(self.changes if changes is None else (), self.plans[1:], strict=False):
            # A moving interface may have put any part of the box on the lattice by then.
            check_fills(
                plan, change._fills, f"at t = {change.time:g}", plan.mesh.length if plan.adaptive else interface
            )

    def insert(self, applied: int, change: Change, layers: int) -> None:
        """Make a change the next to be applied. Nothing is altered if it is refused."""
        self.model._check_change(change)
        changes = [change, *self.changes[applied:]]
        plans = self._following(self.plans[applied], changes)
        check_fills(plans[0], change._fills, f"at t = {change.time:g}", plans[0].mesh.position(layers))
        self.changes[applied:], self.plans[applied + 1 :] = changes, plans

    @staticmethod
    def _rates(model: Model) -> tuple[object, ...]:
        return *model.reactions, *model.sources

    def _following(self, plan: Plan, changes: Iterable[Change]) -> list[Plan]:
        plans = []
        for change in changes:
            if change.rates:
                model = plan.given._with_rates(change.rates)
                try:
                    plan = self._known.get(self._rates(model)) or make_plan(model, self.method)
                except InputError as error:
                    raise InputError(f"After the Change at t = {change.time:g}: {error}") from None
                self._known[self._rates(model)] = plan
            plans.append(plan)
        return plans
