"""Weighted least squares for a profile p and a course q, by Levenberg-Marquardt."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.relaxation import relax
from fem_source._inverse.courses import Course
from fem_source._inverse.record import Record


class Profile(ABC):
    """A parametrisation of p. The flux is relax(rates, q, times) @ amplitudes.T."""

    rates: Array
    linear = 0  # how many leading parameters `settled` solves for exactly
    shares_scale = False  # whether p could take over q's scale

    @property
    @abstractmethod
    def amplitudes(self) -> Array:
        """(sensors, rates)."""

    @property
    def slopes(self) -> Array:
        """(sensors, rates, parameters): the derivatives of the amplitudes."""
        return np.zeros((*self.amplitudes.shape, 0))

    @property
    def penalty(self) -> tuple[Array, Array]:
        """The prior and any constraints, as residuals and their Jacobian."""
        return np.zeros(0), np.zeros((0, 0))

    def moved(self, change: Array) -> "Profile | None":
        """None if the change leaves the admissible set."""
        return self

    def settled(self, relaxed: Array, record: Record) -> "Profile":
        return self

    def retuned(self, fit: "Fit", thorough: bool = True) -> "Profile":
        """With the prior that the data now favour."""
        return self

    def evidence(self, fit: "Fit") -> float:
        """−2 log of the marginal likelihood over p, up to a constant."""
        return float(fit.deviance(fit.cost))


@dataclass(frozen=True, eq=False)
class KnownProfile(Profile):
    rates: Array
    known: Array

    @property
    def amplitudes(self) -> Array:
        return self.known


@dataclass(frozen=True, eq=False)
class Linearisation:
    """In the profile's parameters, then the course's free `directions`."""

    jacobian: Array  # of the weighted flux
    hessian: Array  # Gauss-Newton, priors included
    descent: Array
    directions: Array  # (course parameters, directions)

    @property
    def split(self) -> int:
        return len(self.descent) - self.directions.shape[1]

    @cached_property
    def covariance(self) -> Array:
        return inverse(self.hessian)


@dataclass(frozen=True, eq=False)
class Fit:
    record: Record
    profile: Profile
    course: Course
    relaxed: Array  # (times, rates)
    converged: bool = False

    @classmethod
    def of(cls, record: Record, profile: Profile, course: Course) -> "Fit":
        relaxed = relax(profile.rates, course.ramps, record.times)
        return cls(record, profile.settled(relaxed, record), course, relaxed)

    @cached_property
    def predicted(self) -> Array:
        return self.relaxed @ self.profile.amplitudes.T

    def predict(self, times: Array) -> Array:
        return relax(self.profile.rates, self.course.ramps, times, self.profile.amplitudes.T)

    @cached_property
    def residuals(self) -> Array:
        """(times, sensors), in standard deviations."""
        return (self.record.values - self.predicted) * self.record.weights

    @cached_property
    def cost(self) -> float:
        parts = self.residuals, self.profile.penalty[0], self.course.penalty @ self.course.vector
        return float(sum(np.vdot(part, part) for part in parts))

    def deviance(self, cost: Array | float) -> Array | float:
        """The cost as −2 log likelihood; unless the noise is stated, its size is free too."""
        record = self.record
        if record.noise_is_stated:
            return cost
        return record.count * np.log((cost + record.floor_misfit) / record.count)

    @property
    def price(self) -> float:
        """Of one more parameter: chance alone earns a step's two in under 1% of records."""
        return float(np.log(self.record.count) + 2)

    @cached_property
    def score(self) -> float:
        """Lower is better, among fits with the same weights."""
        return self.profile.evidence(self) + self.price * self.course.complexity

    def courses(self, changes: Array) -> Array:
        """The course's parameters, spelled out, after each row of changes along its directions."""
        return self.course.spelled_out(self.course.vector + changes @ self.linearised.directions.T)

    def used_up(self, of_p: bool = False) -> float:
        """The effective number of parameters fitted; with `of_p`, the profile's alone."""
        local = self.linearised
        shares = ((local.jacobian.T @ local.jacobian) * local.covariance).sum(axis=1)
        return float(shares[: local.split if of_p else None].sum())

    @property
    def absolute_score(self) -> float:
        """Comparable among fits of the same samples, whatever their weights."""
        return self.score - 2 * float(np.log(self.record.weights[self.record.used]).sum())

    @cached_property
    def linearised(self) -> Linearisation:
        record, course = self.record, self.course
        columns = course.columns(record.times, self.profile.rates, self.profile.amplitudes)
        columns = (columns * record.weights).reshape(len(columns), record.weights.size)
        directions = self._free_directions(columns)
        for_p = design(self.relaxed, self.profile.slopes, record)
        jacobian = np.hstack([for_p, columns.T @ directions])
        hessian, descent = jacobian.T @ jacobian, jacobian.T @ self.residuals.ravel()
        split = for_p.shape[1]
        for part, (residuals, slopes) in (
            (slice(split), self.profile.penalty),
            (slice(split, None), (course.penalty @ course.vector, course.penalty @ directions)),
        ):
            hessian[part, part] += slopes.T @ slopes
            descent[part] -= slopes.T @ residuals
        return Linearisation(jacobian, hessian, descent, directions)

    def _free_directions(self, columns: Array) -> Array:
        """All but those held at a bound, and the scale that p and q could trade."""
        vector = self.course.vector
        free = (vector > self.course.lower) | (columns @ self.residuals.ravel() > 0)
        directions = np.eye(len(vector))
        if self.profile.shares_scale and len(vector):
            scale = vector * self.course.heights
            growth = columns @ (self.predicted * self.record.weights).ravel()
            if growth @ scale > 0:
                directions -= np.outer(scale, growth) / (growth @ scale)
            free[abs(growth * scale).argmax()] = False
        return directions[:, free]

    def refined(self, iterations: int = 40, tolerance: float = 0.02) -> "Fit":
        fit, damping = self, 1e-4
        for _ in range(iterations):
            local = fit.linearised
            scales = np.sqrt(np.diag(local.hessian)).clip(min=1e-150)
            hessian, descent = local.hessian / np.outer(scales, scales), local.descent / scales
            damped = np.arange(len(scales)) >= fit.profile.linear
            while True:
                step = np.linalg.solve(hessian + np.diag(damping * damped + 1e-14), descent)
                enough = tolerance * max(1, fit.cost / fit.record.count)
                if step @ descent < enough and (damping <= 1e-6 or damping > 1e-4):
                    return fit.marked(True)
                trial = fit._moved(step / scales)
                if trial is not None and trial.cost < fit.cost:
                    break
                if damping > 1e6:
                    return fit.marked(True)
                damping = max(10 * damping, 1e-5)
            fit, damping = trial, damping / 30
        return fit.marked(False)

    def marked(self, converged: bool) -> "Fit":
        copy = replace(self, converged=converged)
        copy.__dict__.update({**self.__dict__, "converged": converged})  # keeps what is cached
        return copy

    def _moved(self, step: Array) -> "Fit | None":
        local = self.linearised
        profile = self.profile.moved(step[: local.split])
        if profile is None:
            return None
        course = self.course.at(self.course.vector + local.directions @ step[local.split :])
        return Fit.of(self.record, profile, course)


def design(relaxed: Array, basis: Array, record: Record) -> Array:
    """(times × sensors, n): the weighted flux of each of n sets of amplitudes."""
    sensors, rates, count = basis.shape
    flux = relaxed @ basis.transpose(1, 0, 2).reshape(rates, sensors * count)
    flux = flux.reshape(record.weights.size, count)
    flux *= record.weights.reshape(-1, 1)
    return flux


def inverse(matrix: Array) -> Array:
    """Of a symmetric, nearly semidefinite matrix, whatever the units of its rows."""
    scales = np.sqrt(abs(np.diag(matrix))).clip(min=1e-100)
    scaled = matrix / np.outer(scales, scales) + 1e-13 * np.eye(len(matrix))
    return np.linalg.inv(scaled) / np.outer(scales, scales)


def normal_draws(covariance: Array, count: int, random: np.random.Generator) -> Array:
    """(count, n), with mean zero."""
    scales = np.sqrt(abs(np.diag(covariance))).clip(min=1e-100)
    variances, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
    root = axes * np.sqrt(variances.clip(min=0)) @ axes.T
    return random.standard_normal((count, len(scales))) @ root * scales
