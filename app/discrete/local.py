"""F as a function of the values at a few nodes, up to a constant, while all others stay."""

from dataclasses import replace
from typing import cast

import numpy as np

from app.assembly.excerpt import Excerpt
from app.discrete.nodal import NodalSum, NodalTerms
from app.discrete.problem import DiscreteProblem


class LocalTerms:
    """g on an excerpt, whose outer nodes keep their values. Creating it is collective."""

    def __init__(self, g: NodalSum, excerpt: Excerpt, values: np.ndarray) -> None:
        own = {name: excerpt.gathered(a) for name, a in vars(g).items() if a is not g.members}
        self.sum, self._held = replace(g, **own), values
        self.sum.fixed[excerpt.is_outer] = True

    def project(self, x: np.ndarray) -> np.ndarray:
        np.copyto(x.clip(self.sum.lower, self.sum.upper, out=x), self._held, where=self.sum.fixed)
        return x


class LocalProblem(DiscreteProblem):
    """It serves Newton's steps from x, for as long as the whole is not evaluated."""

    space: Excerpt

    def __init__(self, whole: DiscreteProblem, excerpt: Excerpt, x: np.ndarray) -> None:
        vars(self).update(vars(whole))
        self.space, self.initial_guess = excerpt, excerpt.gathered(x)
        self.terms = cast(NodalTerms, LocalTerms(whole.terms.sum, excerpt, self.initial_guess))
        self._find_fixed()
        self._rest, self._hessian = self._rest.on(excerpt), self._hessian.on(excerpt)
        self._loads, self._product = self._loads.on(excerpt), self._product.on(excerpt)
        whole.space.write(x, self.u)
