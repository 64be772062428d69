"""The state of a checkpoint in a released format, as the present format has it."""

from typing import Any

State = dict[str, Any]


def upgraded(state: State, version: int) -> State:
    if "integrator" in state:  # the file of an age has none
        for upgrade in (_from_1, _from_2)[version - 1 :]:
            upgrade(state, state["integrator"])
    return state


def _from_1(state: State, integrator: State) -> None:
    """Its measures were of another energy, so fresh ones serve."""
    integrator |= {"velocity": {}, "pace": {}, "measures": {}}


def _from_2(state: State, integrator: State) -> None:
    controller, velocity = integrator["controller"], integrator["velocity"]
    integrator["scheme"] = velocity | {key: integrator.get(key) for key in ("evaluations", "noise")}
    state["marks"] = {"tables": {}, "ages": []} | state["marks"]
    if integrator.get("noise"):
        integrator["noise"]["origin"] = []
    integrator["scheme"] |= {"mobility": [0, [0.0, 1.0]], "slack": [0.0]}
    controller.setdefault("e_folds", 0.0)
    if "means" in controller:
        names = "local", "work", "balance"
        controller["means"] = dict(zip(names, [*controller["means"], 0.0], strict=False))
    for name in ("squared_surprise", "surprise_bending"):
        integrator["measures"].pop(name, None)
