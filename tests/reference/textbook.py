"""Draws textbook models on a ball, solves each with radial.py, and writes them as a table.

    OPENBLAS_NUM_THREADS=1 python tests/reference/textbook.py SEED COUNT FILE

textbook.json has the seed 1 and 150 models. A draw is replaced by another of its family if its
volume or its species leave their range, or if its `uncertainty` does not fall below 1e-4. That is
the largest gap between two resolutions, over the value or over 1 if that is more.
"""

import json
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import radial


class Draw:
    """The parts of a model. Each family gives an effect between 0 and about 1, and its species."""

    def __init__(self, rng):
        self.rng = rng
        self.radius, self.end = self.even(0.8, 1.25), round(self.log(1, 10), 1)

    def even(self, low, high):
        return short(self.rng.uniform(low, high))

    def log(self, low, high):
        return short(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def rate(self, low, high):
        """A rate that acts between `low` and `high` times in the run."""
        return short(self.log(low, high) / self.end)

    def michaelis(self, c):
        return f"{c}/({self.log(1e-5, 1)} + {c})"

    def hill(self, c):
        n = self.pick(2, 2, 3, 4)
        return f"{c}^{n}/({self.log(1e-5, 1)}^{n} + {c}^{n})"

    def sharp(self, c):
        return f"step({c} - {self.even(0.15, 0.7)})"

    def smooth(self, c):
        return f"(1 + tanh(({c} - {self.even(0.15, 0.7)})/{self.log(0.01, 0.2)}))/2"

    def response(self, c):
        return self.pick(str, self.michaelis, self.hill, self.sharp, self.smooth)(c)

    def removal(self, c):
        return self.pick(str, self.michaelis, self.michaelis, self.hill)(c)

    def cutoff(self, c):
        level = self.even(0.1, 0.4)
        switch = f"(1 + tanh(({c} - {level})/{short(level / self.even(8, 15))}))/2"
        return self.pick(switch, f"tanh({c}/{self.log(1e-3, 0.3)})", f"{c}*{self.smooth(c)}")

    def profile(self):
        top, width = self.even(0.6, 1.2), self.even(0.3, 0.8)
        bowl = f"{self.even(0.1, 0.4)} + {self.even(0.3, 0.7)}*(r/{self.radius})^2"
        wave = f"{short(top / 2)}*(1 + {self.even(0.3, 0.9)}*cos(pi*r/{self.radius}))"
        return self.pick(1, top, f"{top}*exp(-(r/{width})^2)", bowl, wave)

    def doses(self):
        """One to three pulses, and the length of each. None switches at the time of a row."""
        count = self.pick(1, 1, 2, 3)
        period = self.end / count
        first, length = (max(0.1, round(self.even(0.1, 0.4) * period, 1)) for _ in range(2))
        starts = [round(first + i * period, 1) - 0.05 for i in range(count)]
        pulses = [f"step(t - {at:.2f})*step({at + length:.2f} - t)" for at in starts]
        return (pulses[0] if count == 1 else f"({' + '.join(pulses)})"), length

    def unsteady(self, reaction, **keys):
        return {"diffusion": self.log(1e-8, 1e3), "reaction": reaction, **keys}

    def supply(self, c):
        return self.pick({"boundary": 1}, {"flux": f"{self.log(0.3, 10)}*(1 - {c})"})

    def steady(self, law, leaky=None):
        D, reach = self.log(1e-8, 1e3), self.radius * self.log(0.05, 3)
        one = {"diffusion": D, "reaction": f"-{short(D / reach**2)}*{law}", "steady": True}
        if self.pick(False, False, True) if leaky is None else leaky:
            return one | {"flux": f"{short(D * self.log(1.5, 20) / min(reach, 1))}*(1 - c)"}
        return one | {"boundary": 1}

    def steady_michaelis_uptake(self):
        return self.response("c"), {"c": self.steady(self.michaelis("c"))}

    def steady_hill_uptake(self):
        return self.response("c"), {"c": self.steady(self.hill("c"))}

    def steady_greenspan_uptake(self):
        law = self.pick("step(c)", "step(c)", f"step(c - {self.even(0.03, 0.14)})")
        return self.pick(str, self.sharp, self.smooth)("c"), {"c": self.steady(law)}

    def steady_tanh_uptake(self):
        return self.response("c"), {"c": self.steady(self.cutoff("c"))}

    def slow_nutrient(self):
        uptake = f"-{self.rate(1, 20)}*{self.removal('c')}"
        one = self.unsteady(uptake, initial=self.pick(0, self.profile()), **self.supply("c"))
        return self.response("c"), {"c": one}

    def slow_threshold_uptake(self):
        uptake = f"-{self.rate(0.7, 10)}*{self.pick('step(c)', self.cutoff('c'))}"
        one = self.unsteady(uptake, initial=self.profile(), **self.pick({}, self.supply("c")))
        return self.pick(str, self.sharp, self.smooth)("c"), {"c": one}

    def cleared_drug(self):
        law = self.pick(self.michaelis, self.hill)("c")
        one = self.unsteady(f"-{self.rate(0.5, 5)}*{law}", initial=self.profile())
        return f"1 - {self.response('c')}", {"c": one}

    def logistic_growth(self):
        start = f"{self.log(0.01, 0.5)}*({self.profile()})"
        rim = self.pick({}, {}, {"boundary": 0}, {"flux": f"-{self.log(0.03, 1)}*c"})
        one = self.unsteady(f"{self.rate(3, 15)}*c*(1 - c)", initial=start, **rim)
        return self.response("c"), {"c": one}

    def deep_kill(self):
        start, depth = round(self.even(0, 0.2) * self.end, 1) + 0.05, self.even(4, 14)
        length = max(0.1, round(self.even(0.05, 0.25) * self.end, 1))
        rate = short(depth * self.even(0.9, 1.6) / (self.end - start - length))
        kill = f"{short(depth / length + rate)}*c*step(t - {start:.2f})"
        reaction = f"{rate}*c*(1 - c) - {kill}*step({start + length:.2f} - t)"
        return self.response("c"), {"c": self.unsteady(reaction, initial=self.profile())}

    def drug(self, c, route):
        (pulses, length), clearance = self.doses(), f"{self.rate(1, 10)}*{self.removal(c)}"
        if route == "reaction":
            return self.unsteady(f"{short(self.even(0.8, 2) / length)}*{pulses} - {clearance}")
        one = self.unsteady(f"-{clearance}")
        if route == "boundary":
            return one | {"boundary": pulses}
        fluxes = [f"{self.log(0.5, 10)}*({pulses} - {c})"]
        if one["diffusion"] > 0.1:  # with less, a fixed flux piles up far above 1
            fluxes.append(f"{short(self.even(0.3, 0.8) / length)}*{pulses}")
        return one | {"flux": self.pick(*fluxes)}

    def dose_in_reaction(self):
        return f"1 - {self.response('c')}", {"c": self.drug("c", "reaction")}

    def dose_in_flux(self):
        return f"1 - {self.response('c')}", {"c": self.drug("c", "flux")}

    def dose_in_boundary_value(self):
        return f"1 - {self.response('c')}", {"c": self.drug("c", "boundary")}

    def nutrient_and_drug(self):
        nutrient = self.steady(f"{self.removal('c')}*(1 - {self.even(0.2, 0.8)}*drug/(1 + drug))")
        drug = self.drug("drug", self.pick("reaction", "flux", "boundary"))
        effect = f"{self.response('c')} - {self.even(0.3, 1)}*{self.response('drug')}"
        return effect, {"c": nutrient, "drug": drug}

    def cells_and_drug(self):
        kill = f"{self.rate(2, 15)}*c*{self.removal('drug')}"
        cells = self.unsteady(f"{self.rate(3, 12)}*c*(1 - c) - {kill}", initial=self.profile())
        drug = self.drug("drug", self.pick("reaction", "flux", "boundary"))
        return self.response("c"), {"c": cells, "drug": drug}

    def nutrient_and_cells(self):
        law = self.removal("c")
        reaction = f"{self.rate(3, 12)}*{law}*cells*(1 - cells) - {self.rate(0.3, 2)}*cells"
        cells = self.unsteady(reaction, initial=self.profile())
        return f"cells*{self.response('c')}", {"c": self.steady(f"cells*{law}"), "cells": cells}

    def model(self, family):
        effect, species = family(self)
        Q = self.pick(0, 0, self.rate(0.1, 1), -self.rate(0.05, 0.4))
        loss = self.even(0.4, 1.2) if Q > 0 else self.even(0.05, 0.8)
        growth = f"{self.rate(1, 4)}*({effect} - {loss})"
        return {"alpha": 10, "beta": 50, "Q": Q, "growth": growth, "species": species}


FAMILIES = [
    Draw.steady_michaelis_uptake,
    Draw.steady_hill_uptake,
    Draw.steady_greenspan_uptake,
    Draw.steady_tanh_uptake,
    Draw.slow_nutrient,
    Draw.slow_threshold_uptake,
    Draw.cleared_drug,
    Draw.logistic_growth,
    Draw.deep_kill,
    Draw.dose_in_reaction,
    Draw.dose_in_flux,
    Draw.dose_in_boundary_value,
    Draw.nutrient_and_drug,
    Draw.cells_and_drug,
    Draw.nutrient_and_cells,
]


def short(number):
    return float(f"{number:.3g}")


def case(seed, number, dropped):
    """Each attempt has its own random stream, so no case depends on the fate of another."""
    family, dim = FAMILIES[(number - 1) % len(FAMILIES)], 2 if number % 8 else 3
    name = f"{number}: {family.__name__.replace('_', ' ')}"
    for attempt in range(100):
        draw = Draw(np.random.default_rng([seed, number, attempt]))
        model, times = draw.model(family), [round(draw.even(0.3, 0.6) * draw.end, 1), draw.end]
        first = np.pi * draw.radius**dim * (dim + 1) / 3
        try:
            rows, peaks = radial.solve(model, dim, draw.radius, times, level=3, work=3e7)
            if not all(0.2 < row["volume"] / first < 6 for row in rows):
                reason = "volume out of range"
            elif not all(0.3 < peak < 3 for peak in peaks):
                reason = "species not of order 1"
            else:
                rows = radial.converged(model, dim, draw.radius, times)
                shape = {"radius": draw.radius, "dim": dim}
                return {"name": name, "model": model, "shape": shape, "rows": rows}
        except radial.RangeError:
            reason = "volume out of range"
        except radial.UnresolvedError as error:
            reason = "not resolved"
            print(f"{name}, attempt {attempt}: {error}: {json.dumps(model)}", file=sys.stderr)
        dropped[reason] += 1
    raise RuntimeError(f"no usable draw for case {name}")


def main(seed, count, file):
    dropped = Counter()
    lines = [json.dumps(case(int(seed), i + 1, dropped)) for i in range(int(count))]
    Path(file).write_text("[\n" + ",\n".join(lines) + "\n]\n")
    print(f"{count} cases written. Draws dropped: {dict(dropped)}")


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(*sys.argv[1:])
