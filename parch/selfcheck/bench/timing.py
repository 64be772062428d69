"""The time of a stage, its parts, and its yardsticks, interleaved so that noise hits all alike."""

from collections.abc import Callable
from dataclasses import replace
from statistics import median
from time import perf_counter

import numpy as np
from mpi4py import MPI
from mpi4py_fft import PFFT, newDistArray

from parch.case.case import Case
from parch.run.assembly import allocate, integrate
from parch.run.starting_field import load_initial_field
from parch.selfcheck.bench.kernels import pass_rows, repeat_transforms
from parch.spectral.decomposition import Decomposition
from parch.spectral.kernels import pass_columns
from parch.spectral.transform import Transform
from parch.support.compiler.jit import compile_in_turn

SAMPLE_POINTS = 2**22  # a sample repeats its work until it has covered this many


def time_stage(case: Case, comm: MPI.Intracomm, repeats: int, *, bare: bool) -> dict[str, float]:
    """Medians of the slowest rank's seconds per stage, and of the ratio to the bare round trip."""
    scheme = allocate(case, comm)
    load_initial_field(case, *scheme.buffers)
    integrator, transform = integrate(case, scheme), scheme.transform
    compile_in_turn(comm, lambda: _warm_up(case))
    loops = min(20, max(1, SAMPLE_POINTS * comm.size // case.grid.points))
    round_trip = _bare_round_trip(case, comm) if bare else None

    def timed(action: Callable[[], object], units: Callable[[], int] | None = None) -> list[float]:
        """The seconds in all, in transfers and in reductions, per call or per counted unit."""

        def readings() -> np.ndarray:
            count = units() if units else 0
            return np.array(
                [perf_counter(), transform.transfer_seconds, scheme.sums.seconds, count]
            )

        comm.Barrier()
        before = readings()
        for _ in range(loops):
            action()
        *seconds, count = readings() - before
        total = comm.allreduce(seconds[0], MPI.MAX)
        # Waiting is part of a transfer, so the ranks' mean adds up where their maxima would not.
        parts = [comm.allreduce(part) / comm.size for part in seconds[1:]]
        return [float(value / (count or loops)) for value in (total, *parts)]

    samples = []
    zeros = np.zeros(scheme.stores[0].spectrum(0).shape, transform.complex)
    for _ in range(repeats + 1):
        stage, transfers, reductions = timed(integrator.step, lambda: scheme.evaluations)
        transform.start_inverse(zeros)  # or repeated transforms would overflow
        sweeps, sweep_transfers, _ = timed(lambda: _empty_sweeps(transform))
        sample = {
            "stage": stage,
            "transforms": sweeps - sweep_transfers,
            "kernels": stage - transfers - reductions - (sweeps - sweep_transfers),
            "transfers": transfers,
            "reductions": reductions,
            "floor": timed(lambda: _plans_alone(transform))[0],
        }
        if round_trip:
            sample["bare"] = timed(round_trip)[0]
            sample["ratio"] = stage / sample["bare"]
        samples.append(sample)
        scheme.measure()  # the empty sweeps have wiped the next step's first evaluation
    scheme.close()
    return {name: median(sample[name] for sample in samples[1:]) for name in samples[0]}


def _warm_up(case: Case) -> None:
    grid = replace(case.grid, shape=(4,) * case.grid.ndim)
    transform = Transform(MPI.COMM_SELF, Decomposition(grid, 1), case.dtype)
    transform.plan()
    _empty_sweeps(transform)
    _plans_alone(transform)
    transform.close()


def _empty_sweeps(transform: Transform) -> None:
    transform.physical_sweep(pass_rows)
    transform.spectral_sweep(pass_columns)


def _plans_alone(transform: Transform) -> None:
    """As many transforms of lines as a stage makes, on data that stays in cache."""
    planes, rows, middle, _ = transform.physical_side
    repeat_transforms(transform.spectral_side.tile, transform.columns)
    repeat_transforms(rows.tile, planes * ((rows.total + 1) // 2))
    if middle:
        repeat_transforms(middle.tile, planes * middle.total)


def _bare_round_trip(case: Case, comm: MPI.Intracomm) -> Callable[[], object]:
    fft = PFFT(comm, case.grid.field_shape, dtype=float, grid=(-1,))
    field, modes = (np.asarray(newDistArray(fft, spectral)) for spectral in (False, True))
    field[:] = np.random.default_rng(comm.rank).random(field.shape)
    return lambda: (fft.forward(field, modes), fft.backward(modes, field))
