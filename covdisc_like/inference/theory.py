"""A model's unconvolved power, recomputing only the stages whose inputs have changed."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from covdisc_like.data.layout import Layout
from covdisc_like.inference.block import Factors
from covdisc_like.inference.broadband import broadband_terms
from covdisc_like.models.base import Geometry, Model, Parameter
from covdisc_like.models.fiducial import Fiducial
from covdisc_like.models.linear import LinearPower, sharing_loops
from covdisc_like.numerics.arrays import Array

# Enough for both ends of a dragging step, at a dozen redshifts.
_KEPT_TABLES = 32
_tables: OrderedDict[tuple[type[Model], str], Any] = OrderedDict()


class SlowState(NamedTuple):
    """All that a direct fit needs from the cosmology."""

    tables: Any
    geometry: Geometry
    linear: LinearPower

    @property
    def growth_rate(self) -> float:
        return self.geometry.growth_rate


class ProjectedState(NamedTuple):
    """The same after the model's `project`, as an emulator gives it."""

    projected: Any
    growth_rate: float
    linear: LinearPower


CosmologyState: TypeAlias = SlowState | ProjectedState


class LinearTheory(NamedTuple):
    """The power on large scales, (b1 + f μ²)² P_L. `linear` is None if P_L is the template."""

    b1: float
    growth_rate: float
    linear: LinearPower | None = None


def shared_tables(model: type[Model], linear: LinearPower) -> Any:
    """Run the loop integrals, unless another sample or a recent step has."""
    key = (model, linear.key)
    if key not in _tables:
        _tables[key] = model.tabulate(linear)
        if len(_tables) > _KEPT_TABLES:
            _tables.popitem(last=False)
    _tables.move_to_end(key)
    return _tables[key]


def slow_state(
    model: Any, linear: LinearPower, geometry: Geometry, first: LinearPower | None = None
) -> SlowState:
    """`first` is another sample's spectrum in this cosmology, whose loops may serve this one."""
    linear = linear if first is None else sharing_loops(linear, first)
    return SlowState(shared_tables(model, linear), geometry, linear)


class ModelPower:
    """Calling it gives the terms that a Gaussian compares with the data, and any factors of them.

    The pulls are the `marginalised` parameters, then the terms of any `broadband`, which spans the
    points of the `layout`. A direct fit has no `template`.
    """

    def __init__(
        self,
        model: Model,
        template: Fiducial | None,
        marginalised: Mapping[str, Parameter],
        layout: Layout,
        *,
        may_factor: bool,
    ) -> None:
        self.model, self.broadband = model, np.empty((0, len(model.ells), model.k.size))
        if template is not None:
            self._template_tables = shared_tables(type(model), template.linear)
            self._sigma8_and_growth = template.linear.sigma8, template.growth_rate
            if model.is_standard_ruler:
                self.broadband = broadband_terms(layout, template.linear, model.k, model.ells)
        # The last two projections, each after its tables and geometry: dragging alternates.
        self._recent: tuple[Any, Any, Any] = (None, None, None)
        self._older: tuple[Any, Any, Any] = self._recent

        self._linear = tuple(marginalised)
        priors = np.reshape([p.gaussian or () for p in marginalised.values()], (-1, 2))
        means, widths = priors.T
        self._to_pulls = np.block([[np.zeros((len(priors), 1)), np.diag(widths)], [1.0, means]])
        self._may_factor = may_factor and not len(self.broadband)

    def __call__(
        self, values: Mapping[str, float], slow: CosmologyState | None
    ) -> tuple[Array, Factors | None]:
        model, linear = self.model, self._linear
        if slow is None:
            geometry = model.template_geometry(values, *self._sigma8_and_growth)
            projected = self.project(self._template_tables, geometry)
        elif isinstance(slow, ProjectedState):
            projected = slow.projected
        else:
            projected = self.project(slow.tables, slow.geometry)
        if not linear:
            terms = model.power(projected, values)[None]
        elif self._may_factor and (rows := model.linear_coefficients(values, linear)) is not None:
            coefficients = self._to_pulls.dot(rows)
            terms = coefficients.dot(projected).reshape(-1, *self.broadband.shape[1:])
            return terms, Factors(coefficients, projected)
        else:
            terms = model.linear_terms(projected, values, linear)
            terms = self._to_pulls.dot(terms.reshape(len(terms), -1)).reshape(terms.shape)
        if len(self.broadband):
            terms = np.concatenate([terms[:-1], self.broadband, terms[-1:]])
        return terms, None

    def project(self, tables: Any, geometry: Geometry) -> Any:
        """The model's `project`, unless one of the last two calls had the same arguments."""
        if geometry != self._recent[1] or tables is not self._recent[0]:
            if geometry != self._older[1] or tables is not self._older[0]:
                self._older = (tables, geometry, self.model.project(tables, geometry))
            self._recent, self._older = self._older, self._recent
        return self._recent[2]

    def theory(self, values: Mapping[str, float], slow: CosmologyState | None) -> LinearTheory:
        b1 = self.model.linear_bias(values)
        if slow is None:
            geometry = self.model.template_geometry(values, *self._sigma8_and_growth)
            return LinearTheory(b1, geometry.growth_rate)
        return LinearTheory(b1, slow.growth_rate, slow.linear)
