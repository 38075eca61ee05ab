"""A ball with bulk species, solved in r alone. It shares no code with the package.

    rows = converged(model, dim, radius, times)

`model` is the `[model]` table of a case file. Radii, speeds and species should be of order 1, and
species must not be negative. Formulas may use t, r, the parameters and the species.

Space: finite volumes on a stack of zones, each graded toward its ends. Only the outermost zone
moves. Where diffusion is slow, a new zone opens whenever an advancing boundary may leave a front
behind it, so that the front rests on fine cells and is not smeared. Time: the L-stable SDIRK method
of order 4 by Hairer and Wanner.

A `step` of a species in its own reaction must be an uptake that holds the species at or above the
threshold, as Greenspan's does. A `step` of t must have no other variable in it.
"""

import ast
import operator

import numpy as np
from scipy.linalg.lapack import dgbsv
from scipy.optimize import brentq

OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
}
FUNCTIONS = {name: getattr(np, name) for name in ["exp", "log", "sqrt", "tanh", "sin", "cos"]}
FUNCTIONS |= {"abs": np.abs, "min": np.minimum, "max": np.maximum}
GAMMA = 1 / 4
STAGES = [
    (1 / 4, []),
    (3 / 4, [1 / 2]),
    (11 / 20, [17 / 50, -1 / 25]),
    (1 / 2, [371 / 1360, -137 / 2720, 15 / 544]),
    (1, [25 / 24, -49 / 48, 125 / 16, -85 / 12]),
]
ERROR = np.array([-3 / 16, -27 / 32, 25 / 32, 0, 1 / 4])
THIN = 1e-6  # the thickness at which a zone opens and closes
FLOOR = 1e-7  # a species that can regrow keeps its relative accuracy down to this mean


class UnresolvedError(Exception):
    """The accuracy cannot be reached with the work allowed."""


class RangeError(Exception):
    """The ball all but vanishes, or grows without bound."""


def step(s):
    """The share of each node's cell in which s >= 0, with s linear between nodes."""
    if np.ndim(s) == 0:
        return float(s >= 0)
    middle = (s[1:] + s[:-1]) / 2
    inner, outer = (
        1 + (np.minimum(end, 0) + np.minimum(middle, 0)) / (abs(end) + abs(middle) + 1e-300)
        for end in (s[:-1], s[1:])
    )
    return np.concatenate([inner[:1], (inner[1:] + outer[:-1]) / 2, outer[-1:]])


def variables(node):
    return {one.id for one in ast.walk(node) if isinstance(one, ast.Name)} - {"step", *FUNCTIONS}


class Formula:
    """Parsed text. `own` names the species whose reaction this is."""

    def __init__(self, text, parameters, own=None):
        self.constants, self.own = {"pi": np.pi} | parameters, own
        self.switches, self.thresholds, self.stops, self.sigmoid = [], [], [], False
        self.value = self.build(ast.parse(str(text).replace("^", "**"), mode="eval").body)

    def build(self, node):
        if isinstance(node, ast.Name) and node.id not in self.constants:
            return operator.itemgetter(node.id)
        if isinstance(node, ast.Name | ast.Constant):
            number = float(self.constants[node.id] if isinstance(node, ast.Name) else node.value)
            return lambda names: number
        uses = variables(node) - set(self.constants)
        if isinstance(node, ast.Call):
            parts = [self.build(one) for one in node.args]
            function = step if node.func.id == "step" else FUNCTIONS[node.func.id]
        else:
            sides = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
            parts, function = [self.build(one) for one in sides], OPERATORS[type(node.op)]
        first, last = parts[0], parts[-1]
        self.sigmoid |= self.own in uses and function in (operator.pow, np.tanh)
        if function is step:
            (self.switches if uses == {"t"} else self.thresholds).append(first)
        if function is step and self.own in uses:
            self.stops.append(first)
            return lambda names: np.minimum(first(names) / 1e-7, 1)
        if len(parts) == 1:
            return lambda names: function(first(names))
        return lambda names: function(first(names), last(names))


class Zone:
    """Nodes at the shares s of a zone, graded toward layers of the given widths at its ends."""

    def __init__(self, thickness, inner, outer, level):
        near = np.geomspace(1e-12, 0.5, 20_000)
        s = np.r_[0, near, 1 - near[-2::-1], 1]
        count = 20 * s + np.log1p(s / inner) + np.log((1 + outer) / (1 - s + outer))
        s = np.interp(np.linspace(0, count[-1], level * round(count[-1]) + 1), count, s)
        self.thickness, self.widths, self.drift = thickness, np.diff(s), {}
        # The bands of s d/ds, to third order and leaning upwind, for either sign of the speed.
        for advancing in (False, True):
            bands = self.drift[advancing] = np.zeros((5, len(s)))
            stencils = [
                (np.array([1, len(s) - 2]), [-1, 0, 1]),
                (np.arange(2, len(s) - 2), [-1, 0, 1, 2] if advancing else [-2, -1, 0, 1]),
            ]
            for i, offsets in stencils:
                for k in set(offsets) - {0}:
                    weight = s[i] / (s[i + k] - s[i])
                    for j in set(offsets) - {0, k}:
                        weight = weight * (s[i] - s[i + j]) / (s[i + k] - s[i + j])
                    bands[2 + k, i] = weight


class Ball:
    def __init__(self, model, dim, radius, end, level):
        self.dim, self.level, self.work = dim, level, 0
        self.tolerance = 1e-5 * min(1, 12 / level)
        self.species, parameters = model["species"], model.get("parameters", {})
        self.formulas = {key: Formula(model.get(key, -1), parameters) for key in ("growth", "Q")}
        for name, one in self.species.items():
            for key in ("reaction", "initial", "boundary", "flux"):
                own = name if key == "reaction" else None
                self.formulas[name, key] = Formula(one.get(key, 0), parameters, own)
        slow = [one["diffusion"] for one in self.species.values() if not one.get("steady")]
        self.slowest = min([*slow, 0.03])
        self.zones = [Zone(radius, np.inf, self.slowest, level)]
        self.floors = {name: FLOOR if self.regrows(name, end) else 3e-3 for name in self.species}
        self.stack()

    def regrows(self, name, end):
        """Whether a trace of the species may multiply, with the others at 0 or 1."""
        names = {"t": np.linspace(0, end, 101), "r": 0.5}
        trials = [names | dict.fromkeys(self.species, other) for other in (0.0, 1.0)]
        reaction = self.formulas[name, "reaction"]
        return any(np.any(tangent(reaction, one, name, 0.0)[1] > 0) for one in trials)

    def stack(self):
        widths = [zone.thickness * zone.widths for zone in self.zones]
        self.fixed = np.concatenate([[], *widths[:-1]])
        self.base = self.fixed.sum()
        self.place(self.zones[-1].thickness)

    def place(self, thickness):
        """Sets the geometry, for a given thickness of the outermost zone."""
        widths = np.concatenate([self.fixed, thickness * self.zones[-1].widths])
        self.r = r = np.concatenate([[0], np.cumsum(widths)])
        self.thickness, self.R, faces = thickness, self.base + thickness, r[:-1] + widths / 2
        self.links, self.mass = faces ** (self.dim - 1) / widths, np.zeros(len(r))
        for cells in (slice(None, -1), slice(1, None)):
            at = r[cells]
            area = (at + faces) / 2 if self.dim == 2 else (at * (at + faces) + faces**2) / 3
            self.mass[cells] += area * widths / 2
        self.shares = self.mass / self.mass.sum()

    def names(self, t, fields):
        return dict(zip(self.species, np.maximum(fields, 0), strict=True), t=t, r=self.r)

    def speed(self, t, fields):
        names = self.names(t, fields)
        Q = self.formulas["Q"].value(edge(names))
        return Q + self.R / self.dim * (self.shares * self.formulas["growth"].value(names)).sum()

    def newton(self, name, names, c, base, dt, V):
        """A correction to c in c = base + dt dc/dt, and the matrix that gave it."""
        one, mass, n = self.species[name], self.mass, len(c)
        reaction, D = self.formulas[name, "reaction"], one["diffusion"]
        f, slope = tangent(reaction, names, name, c)
        inertia = 0 if one.get("steady") else 1 / dt
        links, gap = D * self.links, mass * (f - inertia * (c - base))
        bands = np.zeros((7, n), order="F")  # LAPACK's layout, with the diagonal in row 4
        bands[4], flow = mass * (inertia - slope), links * (c[1:] - c[:-1])
        gap[:-1] += flow
        gap[1:] -= flow
        bands[3, 1:] = bands[5, :-1] = -links
        bands[4, 1:] += links
        bands[4, :-1] += links
        if inertia and V:
            start = len(self.fixed)
            drift = self.zones[-1].drift[bool(V > 0)] * (mass[start:] * (V / self.thickness))
            for k in (-2, -1, 1, 2):
                low, high = start + max(0, -k), n - max(0, k)
                weight = drift[2 + k, low - start : high - start]
                gap[low:high] += weight * (c[low + k : high + k] - c[low:high])
                bands[4 - k, low + k : high + k] -= weight
                bands[4, low:high] += weight
        if "boundary" in one:
            bands[5, -2] = 0
            value = self.formulas[name, "boundary"].value(edge(names))
            gap[-1] = bands[4, -1] * (value - c[-1])
        elif "flux" in one:
            flux, rise = tangent(self.formulas[name, "flux"], edge(names), name, c[-1])
            area = self.R ** (self.dim - 1) + (mass[-1] * V / D if inertia else 0)
            gap[-1] += area * flux
            bands[4, -1] -= area * rise
        change, share = dgbsv(2, 2, bands, gap)[2], 1.0
        self.work += n + 600
        if reaction.sigmoid and abs(change).max() > 1e-9:  # plain Newton may cycle on an S-curve
            free = slice(None, -1 if "boundary" in one else None)
            descent = abs(change[free] @ gap[free])
            while share > 1e-6:
                miss = tangent(reaction, names, name, c + share * change)[0] - f
                miss = mass * (miss - share * slope * change)
                if change[free] @ miss[free] >= (share - 1.5) * descent:
                    break
                share /= 2
        return change, share, bands

    def stage(self, t, dt, thickness, base, fields, V, attempts):
        """Solves one implicit stage in place. Gives the speed and the matrices, or None."""
        for _ in range(attempts):
            if not thickness + dt * V > 0:
                return None
            self.place(thickness + dt * V)
            size, matrices = 0, []
            for name, c, old in zip(self.species, fields, base, strict=True):
                if dt or self.species[name].get("steady"):
                    change, share, bands = self.newton(name, self.names(t, fields), c, old, dt, V)
                    c += share * change
                    c[abs(c) < 1e-40] = 0  # subnormal numbers are slow
                    size += self.shares @ abs(change) / (self.shares @ abs(c) + self.floors[name])
                    matrices.append(bands)
            before, V = V, self.speed(t, fields)
            if size + dt * abs(V - before) / self.R < 0.01 * self.tolerance:
                return V, matrices
        return None

    def advance(self, t, dt, fields, V, trend):
        """One step. Gives the fields, the speed, and the error as a share of the tolerance."""
        thickness, rates, speeds = self.zones[-1].thickness, [], [V]
        for share, weights in STAGES:
            base = fields + dt * sum(w * k for w, k in zip(weights, rates, strict=True))
            start = thickness + dt * np.dot(weights, speeds[1:])
            new = np.maximum(fields + share * dt * trend, np.minimum(fields, fields / 4))
            found = self.stage(t + share * dt, GAMMA * dt, start, base, new, speeds[-1], 60)
            if found is None:
                return fields, V, np.inf
            trend = (new - fields) / (share * dt)
            rates.append((new - base) / (GAMMA * dt))
            speeds.append(found[0])
        if not start + GAMMA * dt * speeds[-1] > 0:
            return fields, V, np.inf
        self.place(start + GAMMA * dt * speeds[-1])
        error = dt * abs(ERROR @ speeds[1:]) / self.R
        for s in self.formulas["growth"].thresholds:  # the stages may miss a narrow window
            before, after = (step(s(self.names(t, one))) for one in (fields, new))
            if (self.shares * abs(after - before)).sum() > 0.5:
                error += dt
        if abs(speeds[1] - V) > 2 * np.ptp(speeds[1:]):  # a jump before the first stage
            error += dt * abs(speeds[1] - V) / self.R
        gaps = np.tensordot(ERROR, rates, 1) * self.mass / GAMMA
        for name, c, gap, bands in zip(self.species, new, gaps, found[1], strict=True):
            if not self.species[name].get("steady"):
                size = self.shares @ abs(dgbsv(2, 2, bands, gap)[2])
                error = max(error, size / (self.shares @ abs(c) + self.floors[name]))
        return new, speeds[-1], error / self.tolerance

    def settle(self, t, fields):
        """Sets boundary values and steady species in place, and gives the speed."""
        self.stack()
        for (name, one), c in zip(self.species.items(), fields, strict=True):
            if "boundary" in one:
                c[-1] = self.formulas[name, "boundary"].value(edge(self.names(t, fields)))
        found = self.stage(t, 0, self.thickness, fields, fields, 0, 3000)
        if found is None:
            raise UnresolvedError(f"no steady state at t = {t}")
        return found[0]

    def opened(self, fields):
        self.zones[-1].thickness -= THIN
        self.zones.append(Zone(THIN, self.slowest**0.5, self.slowest, self.level))
        self.stack()
        return np.pad(fields, [(0, 0), (0, len(self.zones[-1].widths))], "edge")

    def closed(self, fields):
        zone = self.zones.pop()
        self.zones[-1].thickness += zone.thickness
        self.stack()
        return fields[:, : -len(zone.widths)]

    def switches(self, end):
        grid, found = np.linspace(0, end, 10_007), set()
        for s in (s for formula in self.formulas.values() for s in formula.switches):
            for i in np.flatnonzero(np.diff(s({"t": grid}) >= 0)):
                found.add(round(brentq(lambda t, s=s: s({"t": t}), grid[i], grid[i + 1]), 11))
        return found - {0}


def edge(names):
    return {key: value if key == "t" else value[-1] for key, value in names.items()}


def tangent(formula, names, name, c):
    """A formula's value and its slope in c. Below 0 it goes on along its tangent, if that falls."""
    above = np.maximum(c, 0)
    shift = 1e-9 * (above + 1e-4)
    value = formula.value(names | {name: above})
    slope = (formula.value(names | {name: above + shift}) - value) / shift
    slope = np.where(c < 0, np.minimum(slope, 0), slope)
    return value + slope * (c - above), slope


def solve(model, dim, radius, times, level=12, work=np.inf):
    """The rows at `times`, and each species' largest value. A zone has 25 to 45 cells a level."""
    ball, t, rows, advancing = Ball(model, dim, radius, times[-1], level), 0.0, [], False
    fields = np.zeros((len(ball.species), len(ball.r)))
    for (name, one), c in zip(ball.species.items(), fields, strict=True):
        c += 1 if one.get("steady") else ball.formulas[name, "initial"].value({"r": ball.r, "t": 0})
        for s in ball.formulas[name, "reaction"].stops:
            if np.min(s(ball.names(0, fields))) < 0:
                raise ValueError(f"{name} starts below the threshold of its own uptake")
    switches, peaks = ball.switches(times[-1]), np.zeros(len(fields))
    for stop in sorted({*times, *switches}):
        if t == 0 or t in switches:
            V, dt, trend, advancing = ball.settle(t + 1e-10, fields), 1e-5, 0, False
        while t < stop - 2e-10:
            thickness, layered = ball.zones[-1].thickness, ball.slowest < 3e-3
            if layered and not advancing and V > 1e-5:
                advancing = True
                if thickness > 10 * THIN:
                    fields, dt, trend = ball.opened(fields), min(dt, 1e-4), 0
            elif V < 0 and thickness < 2 * THIN and len(ball.zones) > 1:
                fields, trend = ball.closed(fields), 0
            advancing &= V > 0
            reach = 0.7 * ball.zones[-1].thickness / max(-V, 1e-30)
            h = min(dt, reach, times[-1] / 20, stop - 1e-10 - t)
            new, speed, error = ball.advance(t, h, fields, V, trend)
            if layered and not advancing and speed > 1e-5 and speed * h > THIN:
                error = np.inf  # the next zone must open just where the boundary turns
            dt = h * np.clip(0.85 * (error + 1e-12) ** -0.25, 0.25, 4)
            if error <= 1:
                t, trend, fields, V = t + h, (new - fields) / h, new, speed
                ball.zones[-1].thickness = ball.thickness
                peaks = np.maximum(peaks, fields.max(axis=1))
                if not 0.02 < (ball.R / radius) ** dim < 200:
                    raise RangeError(f"the radius is {ball.R} at t = {t}")
            if ball.work > work or not dt > 1e-13:
                raise UnresolvedError(f"too many steps by t = {t}")
        t = stop
        if stop in times:
            means = zip(ball.species, fields @ ball.shares, strict=True)
            volume = np.pi * ball.R**dim * (dim + 1) / 3
            rows.append({"t": t, "volume": volume} | {f"mean_{name}": m for name, m in means})
    return rows, peaks


def converged(model, dim, radius, times, goal=1e-4, levels=(12, 24, 48, 96), work=4e7):
    """Rows extrapolated from the first two levels in a row that agree, each twice the last.

    `uncertainty` is the largest gap between those two, over the value or over 1 if that is more.
    """
    fine = solve(model, dim, radius, times, levels[0], work)[0]
    for level in levels[1:]:
        coarse, fine, rows = fine, solve(model, dim, radius, times, level, work)[0], []
        for a, b in zip(coarse, fine, strict=True):
            keys = [key for key in b if key != "t"]
            gap = max(abs(b[key] - a[key]) / max(1, abs(b[key])) for key in keys)
            best = {key: round(float(b[key] + (b[key] - a[key]) / 3), 8) + 0.0 for key in keys}
            rows.append({"t": b["t"], **best, "uncertainty": float(f"{gap:.1e}")})
        worst = max(row["uncertainty"] for row in rows)
        if worst < (goal if level == levels[-1] else goal / 2):
            return rows
    raise UnresolvedError(f"the two finest levels differ by {worst}")
