"""A plain serial solver in Butcher form. It shares only the tableaux with parch."""

from fractions import Fraction

import numpy as np
from scipy import fft
from scipy.integrate import solve_ivp


def philox_field(shape, mean=0.0, amplitude=0.05, seed=0):
    uniform = np.random.Generator(np.random.Philox(key=seed)).random(shape[::-1])
    return mean + amplitude * (2 * uniform - 1)


def kept_modes(shape, dealias):
    """Which entries of a field's `rfftn` have |n| < dealias·N/2 on every axis, by integers."""
    p, q = Fraction(dealias).limit_denominator(10**6).as_integer_ratio()
    kept = np.ones((*shape[:0:-1], shape[0] // 2 + 1), bool)
    for n, size in zip(np.indices(kept.shape, sparse=True), shape[::-1], strict=True):
        kept &= (2 * q * np.minimum(n, size - n) < p * size) | (p == q)
    return kept


def wall_terms(fields, grid, gradient, walls):
    """The energy per volume and the forces of the walls, for fields [field, z, y, x] in the box.

    `walls[name](values, x, y, z)` is the energy per area. The values on a wall are found by
    iterating G·∂φ/∂n = −∂w/∂φ across half a cell, with derivatives by complex steps.
    """
    energy, forces = np.zeros(fields.shape[1:]), np.zeros(fields.shape)
    places = {"z": 0.0} | grid.coordinates([slice(None)] * grid.ndim)
    for name, density in walls.items():
        axis, is_last = "xyz".index(name[0]), name.endswith("max")
        h, at = grid.spacing[axis], places | {name[0]: grid.length[axis] * is_last}
        layer = (..., slice(-1, None) if is_last else slice(1), *[slice(None)] * axis)
        values = inner = fields[layer]
        for _ in range(60):
            steps = 1e-30j * np.eye(len(fields)).reshape(len(fields), -1, *[1] * grid.ndim)
            slopes = np.array([density(values + step, **at).imag / 1e-30 for step in steps])
            values = inner - h / 2 * np.tensordot(np.linalg.inv(gradient), slopes, 1)
        energy[layer] += (density(values, **at) + ((inner - values) * slopes).sum(0) / 2) / h
        forces[layer] += slopes / h
    return energy, forces


class Reference:
    """With `dealias` < 1 it is a Galerkin method: every forward transform drops the short waves."""

    def __init__(
        self,
        shape,
        length,
        epsilon=1.0,
        mobility=1.0,
        density=lambda phi: (phi * phi - 1) ** 2 / 4,
        slope=lambda phi: phi * phi * phi - phi,
        source=None,
        variable_mobility=None,
        kernel=None,
        reaction=None,
        dealias=1,
    ):
        self.kept = kept_modes(shape, dealias)
        self.shape, self.epsilon, self.mobility = tuple(shape[::-1]), epsilon, mobility
        self.density, self.slope, self.source = density, slope, source
        self.cell = np.prod(length) / np.prod(shape)
        k = [2 * np.pi * fft.fftfreq(n, side / n) for n, side in zip(shape, length, strict=True)]
        k[0] = k[0][: shape[0] // 2 + 1]
        self.k = np.ix_(*k[::-1])[::-1]
        self.k2 = sum(along**2 for along in self.k[::-1])
        self.bending, self.reaction = epsilon**2 * self.k2, reaction
        if kernel:  # of kx, ky[, kz], and even in each
            with np.errstate(all="ignore"):
                self.bending = self.bending + np.where(self.k2, kernel(*self.k), 0)
        odd = [along * (2 * np.arange(len(along)) != n) for along, n in zip(k, shape, strict=True)]
        self.k_odd, self.variable_mobility = np.ix_(*odd[::-1]), variable_mobility

    def modes(self, phi):
        return self.kept * fft.rfftn(phi)

    def truncated(self, phi):
        return fft.irfftn(self.modes(phi), self.shape)

    def divergence(self, phi):
        """The modes of ∇·(M(φ)∇μ). Nyquist modes, which ∇ cannot see, have the constant M."""
        mu = self.modes(self.slope(phi)) + self.bending * self.modes(phi)
        total = -self.mobility * (self.k2 - sum(k**2 for k in self.k_odd)) * mu
        for k in self.k_odd:
            flux = self.variable_mobility(phi) * fft.irfftn(1j * k * mu, self.shape)
            total += 1j * k * self.modes(flux)
        return total

    def apply(self, symbol, phi):
        return fft.irfftn(symbol * self.modes(phi), self.shape)

    def inner(self, a, b):
        return self.cell * np.sum(a * b)

    def energy(self, phi):
        return (
            self.inner(self.apply(self.bending, phi), phi) / 2 + self.cell * self.density(phi).sum()
        )

    def linear(self, kappa):
        return -self.mobility * self.k2 * (self.bending + kappa)

    def stages(self, method, phi, time, dt, kappa, velocity=None):
        """All stage values of one step. The last is its result.

        With a velocity v the method is applied to φ − (t − tₙ)v: the implicit part then acts
        on that, and the explicit part on the rest.
        """
        moved = 0 if velocity is None else dt * self.modes(velocity)
        a, a_hat, linear = method.implicit, method.explicit, self.linear(kappa)
        values, modes, forces = [phi], [self.modes(phi)], []
        for i in range(1, len(a)):
            force = (
                self.mobility * self.k2 * self.modes(kappa * values[-1] - self.slope(values[-1]))
            )
            if self.variable_mobility:
                force = self.divergence(values[-1]) - linear * modes[-1]
            if self.source:
                force += self.modes(self.source(time + a_hat[i - 1].sum() * dt))
            if self.reaction:
                force += self.modes(self.reaction(values[-1], time + a_hat[i - 1].sum() * dt))
            forces.append(force)
            known = sum(a[i, j] * linear * modes[j] + a_hat[i, j] * forces[j] for j in range(i))
            known += (a_hat[i] - a[i]) @ a_hat.sum(axis=1) * linear * moved
            modes.append((modes[0] + dt * known) / (1 - dt * a[i, i] * linear))
            values.append(fft.irfftn(modes[-1], self.shape))
        return values

    def leapfrog(self, phi, memory, time, dt, kappa, beta=0.15):
        """A step of the same length as the last, and its memory: the velocity and that one's age.

        The velocity is found from the balance of inertia, friction and force at the present time.
        """
        linear = self.linear(kappa)
        force = -self.mobility * self.k2 * self.modes(self.slope(phi))
        force += self.linear(0.0) * self.modes(phi)
        if self.variable_mobility:
            force = self.divergence(phi)
        if self.source:
            force += self.modes(self.source(time))
        if memory is None:
            velocity = force / (1 - dt * linear / 2)
            return phi + dt * fft.irfftn(velocity, self.shape), (velocity, dt)
        velocity, age = memory
        ahead = (0.5 - beta) * dt
        inertia = -1.05 * (1 + 2 * beta) / 4 * dt * linear * max(dt, age + ahead)
        acceleration = (force - velocity) / (age + inertia)
        halfway = velocity + (age + dt / 2) * acceleration
        memory = velocity + (age + ahead) * acceleration, dt - ahead
        return phi + dt * fft.irfftn(halfway, self.shape), memory

    def etdrk4(self, phi, dt, steps):
        """Cox and Matthews's method, with no stabiliser: a truth that owes nothing to IERK."""
        z = dt * self.linear(0.0)
        w = z[..., None] + np.exp(1j * np.pi * (np.arange(16) + 0.5) / 16)
        grown = np.exp(w)
        q, f1, f2, f3 = (
            dt * term.mean(axis=-1).real
            for term in (
                (np.exp(w / 2) - 1) / w,
                (grown * (4 - 3 * w + w * w) - 4 - w) / w**3,
                (grown * (w - 2) + 2 + w) / w**3,
                (grown * (4 - w) - 4 - 3 * w - w * w) / w**3,
            )
        )

        def force(u):
            return -self.mobility * self.k2 * self.modes(self.slope(fft.irfftn(u, self.shape)))

        u, half = self.modes(phi), np.exp(z / 2)
        for _ in range(steps):
            fa = force(a := half * u + q * (fu := force(u)))
            fb = force(half * u + q * fa)
            fc = force(half * a + q * (2 * fb - fu))
            u = half * half * u + f1 * fu + 2 * f2 * (fa + fb) + f3 * fc
        return fft.irfftn(u, self.shape)

    def sbdf2(self, phi, dt, steps, kappa=2.0):
        """Stabilised SBDF2: a cheap truth for late coarsening, where ETDRK4 needs tiny steps."""

        def force(u):
            phi = fft.irfftn(u, self.shape)
            return self.mobility * self.k2 * self.modes(kappa * phi - self.slope(phi))

        linear, u = self.linear(kappa), self.modes(phi)
        earlier, earlier_force = u, force(u)
        for _ in range(64):  # the first step, in short ones of Euler's
            u = (u + dt / 64 * force(u)) / (1 - dt / 64 * linear)
        damping = 1 / (3 - 2 * dt * linear)
        for _ in range(steps - 1):
            now = force(u)
            u, earlier = damping * (4 * u - earlier + 2 * dt * (2 * now - earlier_force)), u
            earlier_force = now
        return fft.irfftn(u, self.shape)

    def implicit(self, phi, times, rtol=1e-7, at=None):
        """The fields at these times after the first, by SciPy's BDF. For a few hundred points.

        `at(t)` may change this solver's functions before each evaluation.
        """
        axes = tuple(range(-phi.ndim, 0))

        def forward(fields):
            return self.kept * fft.rfftn(fields, axes=axes)

        def rate(t, columns):
            if at:
                at(t)
            fields = columns.T.reshape(-1, *self.shape)
            mu = forward(self.slope(fields)) + self.bending * forward(fields)
            modes = -self.mobility * self.k2 * mu
            if self.variable_mobility:
                mobility = np.abs(self.variable_mobility(fields))
                unseen = self.k2 - sum(k**2 for k in self.k_odd)
                modes = -mobility.max(axis=axes, keepdims=True) * unseen * mu
                for k in self.k_odd:
                    modes += 1j * k * forward(mobility * fft.irfftn(1j * k * mu, self.shape, axes))
            rates = fft.irfftn(modes, self.shape, axes) + (self.source(t) if self.source else 0)
            rates = rates + (self.reaction(fields, t) if self.reaction else 0)
            if not self.kept.all():
                rates = fft.irfftn(forward(rates), self.shape, axes)
            return rates.reshape(len(fields), -1).T

        options = {"rtol": rtol, "atol": rtol * phi.std(), "vectorized": True, "t_eval": times[1:]}
        with np.errstate(all="ignore"):
            found = solve_ivp(rate, (times[0], times[-1]), phi.ravel(), "BDF", **options)
        assert found.success, found.message
        return found.y.T.reshape(-1, *self.shape)


class MixtureReference:
    """Fields are stacked along the first axis. It solves a linear system for each mode."""

    def __init__(
        self, shape, length, density, forces, gradient, mobility, conserved, source=None, dealias=1
    ):
        self.one, self.density, self.forces = (
            Reference(shape, length, dealias=dealias),
            density,
            forces,
        )
        self.gradient, self.source = np.array(gradient, float), source
        self.conserved = np.array(conserved)
        k2 = self.one.k2[..., None, None]
        self.mobility = np.where(np.array(conserved)[:, None], k2, 1) * mobility
        self.bending, self.axes = k2 * self.gradient, tuple(range(1, len(shape) + 1))

    def add_kernel(self, field, kernel):
        """B of kx, ky[, kz], even in each. Where it has no value, at k = 0, it is 0."""
        with np.errstate(all="ignore"):
            self.bending[..., field, field] += np.nan_to_num(kernel(*self.one.k), posinf=0)

    def modes(self, fields):
        return np.moveaxis(self.one.kept * fft.rfftn(fields, axes=self.axes), 0, -1)[..., None]

    def fields(self, modes):
        return fft.irfftn(np.moveaxis(modes[..., 0], -1, 0), self.one.shape, self.axes)

    def energy(self, fields):
        bent = self.fields(self.bending @ self.modes(fields))
        return self.one.inner(bent, fields) / 2 + self.one.cell * self.density(*fields).sum()

    def rate(self, fields, time):
        mu = self.modes(np.array(self.forces(*fields))) + self.bending @ self.modes(fields)
        source = self.modes(np.array(self.source(time, *fields))) if self.source else 0
        return source - self.mobility @ mu

    def variable_rate(self, fields, time, mobility):
        """The rate's modes, if `mobility(t, *fields)` maps pairs of fields to their entries of M.

        Nyquist modes, which ∇ cannot see, get no flux.
        """
        mu = self.modes(np.array(self.forces(*fields))) + self.bending @ self.modes(fields)
        entries, is_conserved, rate = mobility(time, *fields), self.conserved[:, None], 0

        def times_mobility(modes):
            values, product = self.fields(modes), np.zeros_like(fields)
            for (i, j), entry in entries.items():
                product[i] += entry * values[j]
            return self.modes(product)

        for k in self.one.k_odd:
            derivative = 1j * k[..., None, None]
            rate = rate + derivative * times_mobility(derivative * mu)
        return np.where(is_conserved, rate, -times_mobility(mu))

    def step(self, method, fields, dt):
        """In Butcher form, with no stabiliser."""
        a, a_hat, linear = method.implicit, method.explicit, -self.mobility @ self.bending
        modes, forces = [self.modes(fields)], []
        for i in range(1, len(a)):
            forces.append(self.rate(self.fields(modes[-1]), 0) - linear @ modes[-1])
            known = sum(a[i, j] * linear @ modes[j] + a_hat[i, j] * forces[j] for j in range(i))
            left = np.eye(len(fields)) - dt * a[i, i] * linear
            modes.append(np.linalg.solve(left, modes[0] + dt * known))
        return self.fields(modes[-1])

    def implicit(self, fields, end):
        def rate(time, flat):
            return self.fields(self.rate(flat.reshape(fields.shape), time)).ravel()

        with np.errstate(all="ignore"):
            found = solve_ivp(rate, (0, end), fields.ravel(), "BDF", rtol=1e-7, atol=1e-9)
        assert found.success, found.message
        return found.y[:, -1].reshape(fields.shape)
