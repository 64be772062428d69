"""The terms that a case may have beside its mobility."""

from parch.physics.terms.kernel import Kernel
from parch.physics.terms.noise import Noise
from parch.physics.terms.source import Source
from parch.physics.terms.term import Term
from parch.physics.terms.wall_energy import WallEnergy
from parch.physics.terms.wetting import Wetting

# The sweeps apply them in this order, so a kernel measures its energy after the noise is added.
TERMS: tuple[type[Term], ...] = (Source, Noise, Kernel, Wetting, WallEnergy)
