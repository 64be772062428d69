"""parch's own methods, which follow a velocity. Their tableaux describe a step without one."""

from parch.stepping.methods.method import Method


class Drift(Method):
    scheme, order, kept = "drift", 2, ("earlier_spectrum",)

    def _about(self) -> list[str]:
        return [
            "  the paper's: the stage formula, here with the midpoint rule as its explicit tableau",
            "  parch's own: it is applied to φ − (t − tₙ)v, with v the last step's velocity,",
            "    so that κ resists an interface's acceleration, not its speed",
            "  energy law: proved for v = 0, else enforced: "
            "a step that gains energy is redone with v = 0",
        ]


class Leapfrog(Method):
    scheme, order, kept = "leapfrog", 2, ("velocity_spectrum",)

    def _about(self) -> list[str]:
        return [
            "  the paper's: R-IERK(1,2), shown here, which starts a run and is the last resort",
            "  parch's own: all other steps, which keep a velocity and correct it by one "
            "evaluation;",
            "    κ resists only the correction. The error control and the cap on F′ are also ours",
            "  energy law: proved for R-IERK(1,2), else enforced: "
            "a step that gains energy is redone",
        ]
