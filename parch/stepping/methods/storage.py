"""Which stored fields each stage of a step reads and writes.

A stage needs one linear combination of the earlier stage values, and so does the error estimate.
Late in a long method there are fewer such combinations left than there are values. The values are
then *folded*: they are overwritten by the combinations. R-IERK(4,11) so needs 7 fields, not 10.
"""

from typing import NamedTuple

import numpy as np

from parch.stepping.methods.method import Method

RESULT = 1  # the slot that a step's result goes to


class Row(NamedTuple):
    """A stage's rows of D_E and D_EI, and the weights of the error estimate, for its slots."""

    d_e: tuple[float, ...]
    d_ei: tuple[float, ...]
    error_weights: tuple[float, ...]


class StagePlan(NamedTuple):
    """A stage reads `slots`, of which the first holds u₁ and the last the latest stage value.

    If there is a `fold`, slot r + 1 first becomes u₁ + Σ_j fold[r, j]·(u_{j+2} − u₁).
    """

    slots: tuple[int, ...]
    target: int
    row: Row
    fold: np.ndarray | None = None


def plan_stages(method: Method) -> list[StagePlan]:
    stages, fields = method.implicit_stages, method.stage_fields
    plans = []
    for i in range(stages if stages <= fields else fields - 1):
        row = _row(method.d_e[i, : i + 1], method.d_ei[i, : i + 1], method.error_weights[: i + 1])
        plans.append(StagePlan(tuple(range(i + 1)), i + 1, row))
    if stages > fields:
        plans += _folded_stages(method)
    return [*plans[:-1], plans[-1]._replace(target=RESULT)]


def _folded_stages(method: Method) -> list[StagePlan]:
    """The stages from the one that finds all slots full. Later values take those that fall free."""
    stages, fields, estimate = method.implicit_stages, method.stage_fields, method.error_weights
    # Σ_{l<i} d_il (u_{l+1} − u_l) = Σ_j weights_ij u_j
    weights = -np.diff(np.tril(method.d_e, -1), prepend=0.0)
    fold = np.vstack([weights[fields - 1 :, 1:fields], estimate[1:fields]])
    targets, plans = [1, fields - 1, *range(2, fields)], []
    for n, i in enumerate(range(fields - 1, stages)):
        # Each slot that is read beside u₁, with its weights in the stage and in the estimate.
        read = [(n + 1, 1.0, 0.0)]
        if i == stages - 1:
            read.append((len(fold), 0.0, 1.0))
        later = zip(targets[:n], weights[i, fields:], estimate[fields:], strict=False)
        read += list(later) or [(fields - 1, 0.0, 0.0)]
        slots, in_stage, in_estimate = zip(*read, strict=True)
        d_e = np.append(np.cumsum(in_stage[::-1])[::-1], method.d_e[i, i])
        row = _row(d_e, np.zeros_like(d_e), np.append(0.0, in_estimate))
        plans.append(StagePlan((0, *slots), targets[n], row, None if n else fold))
    return plans


def _row(*parts: np.ndarray) -> Row:
    return Row(*(tuple(part.tolist()) for part in parts))
