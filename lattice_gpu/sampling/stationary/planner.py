"""Choosing the sweeps that bring a plan's variances within a tolerance."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lattice_gpu.sampling.stationary.hierarchy import GridHierarchy
from lattice_gpu.sampling.stationary.matching import matched_plan
from lattice_gpu.sampling.stationary.modes import FourierModes
from lattice_gpu.sampling.stationary.plan import Plan
from lattice_gpu.sampling.stationary.probes import Probes, disc_probes, seam_probes, worst_error

# Sweeps on each level, from the finest, as multiples of the finest's. The last repeats.
_CASCADE_SCHEDULE = (1, 2, 3, 4)
# An unmatched cascade's error is about this over the finest level's sweeps. Never sweeping less
# keeps the shortest modes right even where long ones hold nearly all the variance.
_ERROR_PER_SWEEP = 0.04
# Discs that are not probed can be a little worse than those that are. So can modes, which are
# allowed twice the tolerance.
_HEADROOM, _MODE_HEADROOM = 0.9, 2 * 0.98
# Probing an open window costs as much as sampling many fields. Its margins follow from the
# tolerance, so in a long plan they are allowed a share of it instead.
_PROBED_UPDATES, _MARGIN_SHARE = 2**21, 0.2
# The widest lattice that behaves as a line.
_STRIP = 4


@dataclass(frozen=True)
class Planner(GridHierarchy):
    def matched(self, sweeps: int | None = None) -> Plan:
        """Plan a matched cascade with `sweeps` on its finest level, or else meet the tolerance."""
        if sweeps is not None:
            return self._at_seams(self._in_bulk(self._matched(sweeps)))
        chain, effort = self.chain(), float(self._sweeps_for_presence())
        while (plan := self._matched(effort)).updates < chain.updates:
            plan = self._in_bulk(plan)
            if self._excess(plan) <= 1:
                plan = self._at_seams(plan)
            if (excess := self._excess(plan)) <= 1:
                return plan
            # Errors fall as 1 / sweeps or faster, so this does not overshoot.
            effort = max(math.floor(2 * effort * min(excess, 4) ** 0.5) / 2, effort + 0.5)
        return chain

    def cascade(self, sweeps: int | None = None) -> Plan:
        """Plan as `matched` does, but with no matching. Stored runs depend on these plans."""
        if sweeps is not None:
            return self._with_mode_error(self._on_discs(self._cascade(sweeps)))
        chain = self.chain()
        sweeps = math.ceil(_ERROR_PER_SWEEP / self.tolerance)
        while (plan := self._cascade(sweeps)).updates < chain.updates:
            plan = self._on_discs(plan)
            excess = plan.variance_error / (_HEADROOM * self.tolerance)
            if excess <= 1:
                return self._with_mode_error(plan)
            sweeps = math.ceil(sweeps * min(excess, 2))
        return chain

    def _matched(self, effort: float) -> Plan:
        """Plan a matched cascade with `effort` sweeps, rounded up, on its finest level.

        The coarser levels go by `effort` rounded down, so half a sweep more costs them nothing.
        """
        whole = math.floor(effort)
        schedule = (math.ceil(effort), math.ceil(1.5 * whole), 2 * whole, 3 * whole)
        return matched_plan(self.model, self.descend(schedule, patience=2))

    def _cascade(self, sweeps: int) -> Plan:
        return self.descend([sweeps * factor for factor in _CASCADE_SCHEDULE], patience=1)

    def _sweeps_for_presence(self) -> int:
        """Give the fewest sweeps that presence needs, which no linear recursion can measure.

        It is worst for rare species in large clumps. There, with s sweeps, the error is near the
        greater of 0.025 / (s + 1) and 0.08 / s^2, and it builds up a little from level to level.
        """
        needed = max(0.025 / self.tolerance - 1, math.sqrt(0.08 / self.tolerance), 2)
        if any(1 < side <= _STRIP < max(self.shape) for side in self.shape):
            # Half of each sweep is spent on hops across the strip.
            needed *= 1.5
        sweeps = math.ceil(round(needed, 6))
        splits = sum(bool(level.splits) for level in self._matched(sweeps).levels)
        return math.ceil(round(1.25 * needed, 6)) if splits > 3 else sweeps

    def _excess(self, plan: Plan) -> float:
        worst = max(plan.variance_error / _HEADROOM, plan.wave_error / _MODE_HEADROOM)
        return worst / self.tolerance

    def _in_bulk(self, plan: Plan) -> Plan:
        errors = self._modes.errors(plan)
        regions = float(np.abs(self._modes.region_errors(errors)).max())
        return replace(plan, variance_error=regions, wave_error=float(np.abs(errors).max()))

    def _at_seams(self, plan: Plan) -> Plan:
        if not self.periodic and plan.updates > _PROBED_UPDATES:
            regions = plan.variance_error + _MARGIN_SHARE * self.tolerance
        else:
            regions = worst_error(self.model, plan, self._seam_probes)
        worst = max(plan.variance_error, regions)
        return self._with_mode_error(replace(plan, variance_error=worst))

    def _on_discs(self, plan: Plan) -> Plan:
        return replace(plan, variance_error=worst_error(self.model, plan, self._disc_probes))

    def _with_mode_error(self, plan: Plan) -> Plan:
        return replace(plan, wave_error=self._modes.worst_error(plan))

    @cached_property
    def _modes(self) -> FourierModes:
        return FourierModes(self.model, self.shape, self.spacing, self.periodic)

    @cached_property
    def _seam_probes(self) -> list[Probes]:
        return seam_probes(self.model, self.shape, self.spacing, self.periodic)

    @cached_property
    def _disc_probes(self) -> list[Probes]:
        return disc_probes(self.model, self.shape, self.spacing, self.periodic)
