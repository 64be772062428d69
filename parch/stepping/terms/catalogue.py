"""The evaluator of each kind of term."""

from parch.physics.terms.kernel import Kernel
from parch.physics.terms.mobility import Mobility, VariableMobility
from parch.physics.terms.noise import Noise
from parch.physics.terms.source import Source
from parch.physics.terms.term import Term
from parch.physics.terms.wall_energy import WallEnergy
from parch.physics.terms.wetting import Wetting
from parch.stepping.terms.diffusion import DiffusionEvaluator
from parch.stepping.terms.evaluator import Evaluator
from parch.stepping.terms.kernel import KernelEvaluator
from parch.stepping.terms.mobility import FluxEvaluator
from parch.stepping.terms.noise import NoiseEvaluator
from parch.stepping.terms.source import SourceEvaluator
from parch.stepping.terms.wall_energy import WallEnergyEvaluator
from parch.stepping.terms.wetting import WettingEvaluator

EVALUATORS: dict[type[Term], type[Evaluator]] = {
    Mobility: DiffusionEvaluator,
    VariableMobility: FluxEvaluator,
    Source: SourceEvaluator,
    Noise: NoiseEvaluator,
    Kernel: KernelEvaluator,
    Wetting: WettingEvaluator,
    WallEnergy: WallEnergyEvaluator,
}
