"""The velocity that drift follows: v = (current field − earlier field)/span."""

from dataclasses import dataclass

SHORT_STEP = 0.1  # of the span: the change over less than this is mostly stiff modes settling


@dataclass
class Velocity:
    """The store has the two fields. A span of 0 means that there is no velocity."""

    span: float = 0.0
    short_steps: float = 0.0  # the part of the span that they have added

    def __bool__(self) -> bool:
        return bool(self.span)

    def weight(self, dt: float) -> float:
        """w = τv over the difference of the two fields."""
        return dt / self.span if self else 0.0

    def forget(self) -> None:
        self.span = self.short_steps = 0.0

    def renews_with(self, dt: float) -> bool:
        """Pass a step. Across a very short one the older velocity is kept, and this is False."""
        if self.short_steps + dt < SHORT_STEP * self.span:
            self.span, self.short_steps = self.span + dt, self.short_steps + dt
            return False
        self.span, self.short_steps = dt, 0.0
        return True
