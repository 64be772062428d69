"""Warnings that protect a run's science. Each is given once, and is kept in the summary."""

from collections.abc import Iterable

from parch.analysis.growth import LARGEST_BOX_SHARE, LARGEST_TAIL, SEPARATED
from parch.analysis.quantities import Statistics
from parch.case.case import Case
from parch.errors import warn
from parch.stepping.integrator import Integrator


class Alerts:
    def __init__(self, case: Case, integrator: Integrator, given: dict[str, str]) -> None:
        self._case, self._integrator, self.given = case, integrator, given
        self._speaks = integrator.stepper.transform.comm.rank == 0

    def keep(self, messages: Iterable[str]) -> None:
        """Add warnings that were given while the run was set up."""
        self.given |= {message: message for message in messages}

    def check_step(self) -> None:
        self._check_kappa(at_the_end=False)

    def check_end(self) -> None:
        self._check_kappa(at_the_end=True)

    def _check_kappa(self, *, at_the_end: bool) -> None:
        """Speak at the first gain of energy, or else at the end, when the whole need is known."""
        ledger = self._integrator.ledger
        kappa = self._case["method.kappa"]
        gained = ledger.energy_gains > 0 and "model.source" not in self._case.settings
        if kappa != "auto" and kappa < ledger.kappa_needed and (gained or at_the_end):
            self._once(
                "kappa",
                f"method.kappa = {kappa:g}, but up to t = {ledger.time:g} the energy law needed "
                f"κ ≥ {ledger.kappa_needed:.4g}, and {ledger.energy_gains} step(s) gained energy; "
                'raise it, or set it to "auto"',
            )

    def check_statistics(self, statistics: Statistics) -> None:
        now = statistics.scalars
        if not now["separation"] >= SEPARATED:  # noise has a tail, and no domains
            return
        if now["spectral_tail"] > LARGEST_TAIL:
            self._once(
                "tail",
                f"the grid is too coarse: at t = {now['time']:g} the outer third of the spectrum "
                f"holds {now['spectral_tail']:.1%} of the gradient energy; use more points",
            )
        side = min(self._case.grid.length)
        if now["length_k1"] > LARGEST_BOX_SHARE * side:
            self._once(
                "box",
                f"at t = {now['time']:g} the domain length {now['length_k1']:.4g} nears the size "
                f"of the box, {side:g}; from here on growth shows finite-size effects",
            )

    def _once(self, topic: str, message: str) -> None:
        if topic not in self.given:
            self.given[topic] = message
            if self._speaks:
                warn(message)
