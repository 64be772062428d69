"""The terms that a case may have. The first gives its diffusion."""

from parch.stepping.terms.mobility import VariableDiffusion
from parch.stepping.terms.noise import Noise
from parch.stepping.terms.source import Source
from parch.stepping.terms.term import Term

TERMS: tuple[type[Term], ...] = (VariableDiffusion, Source, Noise)
