"""The terms that a case may have. The first gives its diffusion."""

from parch.stepping.terms.kernel import Kernel
from parch.stepping.terms.mobility import VariableDiffusion
from parch.stepping.terms.noise import Noise
from parch.stepping.terms.reaction import Reaction
from parch.stepping.terms.source import Source
from parch.stepping.terms.term import Term
from parch.stepping.terms.wetting import Wetting

# A kernel measures its energy after the noise has kicked the field.
TERMS: tuple[type[Term], ...] = (VariableDiffusion, Source, Reaction, Noise, Kernel, Wetting)
