"""Which stationary plan and which time steps a run needs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lattice_gpu.ensemble.settings.inputs import Initial
from lattice_gpu.errors import InputError
from lattice_gpu.landscapes.landscape import Landscape
from lattice_gpu.sampling.stationary.plan import Plan
from lattice_gpu.sampling.stepping.domain import Domain
from lattice_gpu.sampling.stepping.errors import FIELD, INTACT, STATIONARY
from lattice_gpu.sampling.stepping.planner import (
    Evolution,
    image_torus,
    open_margin,
    plan_evolution,
)
from theory import Model


@dataclass(frozen=True)
class Scene:
    model: Model
    shape: tuple[int, ...]
    spacing: float
    boundary: str
    times: tuple[float, ...] | None
    initial: Initial
    time_step: float | None
    poisson: bool
    landscape: Landscape | None

    def planned(
        self,
        stationary: Callable[[Model, tuple[int, ...], bool], Plan],
        tolerance: float,
        synchronous: bool,
    ) -> tuple[Plan, Evolution | None]:
        """`stationary` plans a model on a shape, for a torus or else for an open window."""
        is_plain = self.times is None and self.landscape is None and self.boundary != "closed"
        self._require_sense(synchronous and not is_plain)
        if is_plain:
            return stationary(self.model, self.shape, self.boundary == "periodic"), None

        times, margin, fields = self.times or (0.0,), 0, None
        if self.boundary == "open":
            margin = open_margin(self.model, self.spacing, times[-1], tolerance)
        domain = self._domain(tuple(side + 2 * margin for side in self.shape))
        origin = INTACT if isinstance(self.initial, str) else STATIONARY
        if isinstance(self.initial, np.ndarray):
            origin, fields = FIELD, self.initial.reshape(-1, *self.shape)

        if origin == FIELD or (origin == STATIONARY and not domain.is_unbroken):
            plan = Plan((), self.shape, (), presence_error=0.0)
        elif self.boundary == "closed":
            plan = stationary(*image_torus(self.model, self.shape), True)
        else:
            plan = stationary(self.model, domain.shape, domain.periodic)
        evolution = plan_evolution(
            domain, origin, times, margins=(margin,) * len(self.shape), initial=fields,
            first_number=plan.numbers_used, tolerance=tolerance, time_step=self.time_step,
            poisson=self.poisson,
        )  # fmt: skip
        return plan, evolution

    def _domain(self, shape: tuple[int, ...]) -> Domain:
        periodic = self.boundary == "periodic"
        if (land := self.landscape) is None:
            return Domain(self.model, shape, self.spacing, periodic)
        habitat = None if land.habitat.all() else land.habitat
        absorbing = land.edges == "absorbing"
        return Domain(
            self.model, shape, self.spacing, periodic, habitat, absorbing, land.b, land.mu
        )

    def _require_sense(self, synchronous: bool) -> None:
        if synchronous:
            raise InputError(
                "update = 'synchronous' has no time, walls or landscape. Leave it out."
            )
        if self.times is None and self.initial is not None:
            raise InputError("initial is the field at time 0. Give times too, such as 0,10,100.")
        if self.times is None and self.landscape is None and self.time_step:
            raise InputError("time_step has no steps to set. Give times too, or leave it out.")
        if self.boundary == "open" and (self.landscape or self.initial is not None):
            raise InputError(
                "An open window needs to know what lies beyond it, so it starts only from the "
                "unbroken stationary state. Use boundary = 'closed', with room round the field."
            )
