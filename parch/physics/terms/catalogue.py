"""The terms that a case may have. The first gives its diffusion."""

from parch.physics.terms.kernel import Kernel
from parch.physics.terms.mobility import VariableDiffusion
from parch.physics.terms.noise import Noise
from parch.physics.terms.reaction import Reaction
from parch.physics.terms.source import Source
from parch.physics.terms.term import Term
from parch.physics.terms.wetting import Wetting

# A kernel measures its energy after the noise has kicked the field.
TERMS: tuple[type[Term], ...] = (VariableDiffusion, Source, Reaction, Noise, Kernel, Wetting)
