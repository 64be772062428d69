"""The fields at a run's *ages*, the earlier times against which the autocorrelation is taken.

They are kept in memory, and on disk for a resume. Each is written once, before any checkpoint
counts on it.
"""

from functools import partial

import numpy as np

from parch.case.case import Case
from parch.diagnostics.ageing import Autocorrelation
from parch.io.checkpoints import Checkpoint, write_spectra
from parch.io.damage import Damaged, Unreadable
from parch.io.folder import RunFolder
from parch.spectral.field import Field
from parch.stepping.integrator import Integrator
from parch.stepping.store import stored_name
from parch.support.errors import ParchError, shown, warn
from parch.support.parallel import on_root


class Ages:
    """`stored` lists the ages that have a file. It is part of the checkpoint's output offsets."""

    def __init__(
        self, case: Case, folder: RunFolder, integrator: Integrator, stored: list[float]
    ) -> None:
        self._folder, self._integrator, self._stored = folder, integrator, stored
        self._transform = integrator.scheme.transform
        self._autocorrelations = [Autocorrelation(self._transform) for _ in case.fields]
        now = integrator.state.time
        self._wanted = {age for age in case.ages if age in stored or age >= now}
        self.axis = sorted(self._wanted.union(stored))  # an age that is dropped keeps its values
        for number, age in enumerate(stored):
            if age in self._wanted:
                self._load(number, age)
        self.warnings = []
        if missed := [age for age in case.ages if age not in self._wanted]:
            self.warnings.append(
                f"analysis.ages: the run had passed {shown(missed)} without keeping the field, so "
                "it has no autocorrelation for that; choose later ages, or start it again"
            )
            if self._transform.comm.rank == 0:
                warn(self.warnings[0])

    @property
    def is_due(self) -> bool:
        now = self._integrator.state.time
        return now in self._wanted and now not in self._stored

    def drop_unmarked_files(self) -> None:
        for path in set(self._folder.patterns()) - set(
            map(self._folder.pattern, range(len(self._stored)))
        ):
            path.unlink()

    def keep(self) -> None:
        """Store the current fields as those of the age that the run has reached."""
        integrator, transform, age = self._integrator, self._transform, self._integrator.state.time
        spectra = {}
        for n, autocorrelation in enumerate(self._autocorrelations):
            field, now = integrator.field(n)
            pattern = autocorrelation.remember(age, field.spectrum, now.deviation)
            spectra[stored_name("spectrum", n)] = pattern
        path, shape = self._folder.pattern(len(self._stored)), transform.grid.spectrum_shape
        write_spectra(transform.comm, path, shape, transform.modes, spectra, {"age": age})
        self._stored.append(age)

    def measure(self, number: int, field: Field, deviation: float) -> np.ndarray:
        return self._autocorrelations[number].measure(self.axis, field.spectrum, deviation)

    def _load(self, number: int, age: float) -> None:
        transform, path = self._transform, self._folder.pattern(number)
        try:
            file = on_root(transform.comm, partial(Checkpoint.open, path))
            if file.state.get("age") != age:
                raise Damaged.of(path, "it is the field of another time")
            for n, autocorrelation in enumerate(self._autocorrelations):
                place = (
                    transform.grid.spectrum_shape,
                    transform.modes,
                    autocorrelation.make_room(age),
                )
                file.read(transform.comm, *place, stored_name("spectrum", n))
        except (Damaged, Unreadable) as error:
            raise ParchError(
                f"{error}. Restore that file, or take {shown(age)} out of analysis.ages to go on "
                "without it"
            ) from None
