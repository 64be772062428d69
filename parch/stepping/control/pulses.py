"""Looking ahead in time, so that no step passes over a smooth pulse of a source.

Error control sees a source only at the stages' times. Interval arithmetic bounds its factors that
depend on t alone over the whole of a step, however brief a pulse may be.
"""

from collections.abc import Iterable
from math import sqrt
from typing import Any

import numpy as np

from parch.expressions.calculus import Graph, Term, evaluate, variables_of
from parch.expressions.formula import Formula
from parch.expressions.instants import inside
from parch.expressions.intervals import Interval, enclose
from parch.stepping.control.discontinuities import PARTS, SHORTEST, departure_from_a_line

ZOOMS, PARTS_OF_A_ZOOM = 4, 512  # they find the top of a pulse that lasts 1e-10 of the run


class PulseDetector:
    """Within a step, a factor may leave a straight line by √`tolerance` of its size in the run.

    That only makes sure that the stages meet a pulse. Error control then resolves it.
    """

    def __init__(
        self, formulas: Iterable[Formula], start: float, end: float, tolerance: float
    ) -> None:
        graph = Graph()
        factors = graph.factors_in_time([graph.term(formula) for formula in formulas])
        self._steps = {
            factor: graph.steps_to([factor])
            for factor in factors
            if variables_of(graph.derivative(factor, "t"))
        }
        self._sizes = {factor: self._size(factor, start, end) for factor in self._steps}
        self._fraction = sqrt(tolerance)

    def longest_step(self, time: float, dt: float) -> float:
        """`dt`, or less if a pulse asks for that."""
        for factor in self._steps:
            while dt > SHORTEST * time and self._bends(factor, *inside(time, dt)):
                dt /= 2
        return dt

    @np.errstate(all="ignore")
    def _bends(self, factor: Term, first: float, last: float) -> bool:
        times = first + (last - first) * PARTS
        ends = self._values(factor, times[[0, -1]])
        departure = departure_from_a_line(
            ends, self._values(factor, Interval(times[:-1], times[1:]))
        )
        return departure.max() > self._fraction * max(self._sizes[factor], np.abs(ends).max())

    @np.errstate(all="ignore")
    def _size(self, factor: Term, first: float, last: float) -> float:
        """The largest size in samples that close in on the largest bound."""
        size = 0.0
        for _ in range(ZOOMS):
            times = np.linspace(first, last, PARTS_OF_A_ZOOM + 1)
            size = max(size, np.nan_to_num(np.abs(self._values(factor, times)), posinf=0).max())
            bounds = np.abs(self._values(factor, Interval(times[:-1], times[1:]))).max(axis=0)
            first, last = times[np.nan_to_num(bounds).argmax() :][:2]
        return size

    def _values(self, factor: Term, time: np.ndarray | Interval) -> Any:
        return evaluate(self._steps[factor], [factor], {"t": time}, enclose)[0]
