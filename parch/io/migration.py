"""The state of a checkpoint in a released format, as the present format has it."""

from typing import Any

State = dict[str, Any]


def upgraded(state: State, version: int) -> State:
    """Each step takes the state of one format to that of the next."""
    if "integrator" in state:  # the file of an age has none
        for upgrade in (_from_1, _from_2, _from_3)[version - 1 :]:
            upgrade(state, state["integrator"])
    return state


def _from_1(state: State, integrator: State) -> None:
    """Its diagnostics were of another energy, so they are measured anew."""
    integrator |= {"velocity": {}, "pace": {}, "measures": {}}


def _from_2(state: State, integrator: State) -> None:
    velocity = integrator["velocity"]
    integrator["scheme"] = velocity | {key: integrator.get(key) for key in ("evaluations", "noise")}
    state["marks"] = {"tables": {}, "ages": []} | state["marks"]
    integrator["scheme"]["slack"] = [0.0]
    integrator["controller"].setdefault("e_folds", 0.0)
    for name in ("squared_surprise", "surprise_bending"):
        integrator["measures"].pop(name, None)


def _from_3(state: State, integrator: State) -> None:
    """Format 3 had other names, a controller of drift's own, and two kinds of diagnostics."""
    state["offsets"], scheme = state.pop("marks"), integrator["scheme"]
    integrator |= {"state": integrator["ledger"], "stalls": integrator["pace"], "stabiliser": {}}
    integrator["controller"] = {"last_error": 1.0, "was_rejected": False} | integrator["controller"]
    integrator["controller"]["heeds_faint_motion"] = False
    scheme |= {"kappa_reductions": scheme["slack"], "bounds": scheme.get("caps"), "memory": {}}
    scheme |= {"step": integrator["state"]["steps"], "origin": []}
    if noise := scheme.get("noise"):
        scheme |= {"step": noise["steps"], "origin": noise.get("origin", [])}
        scheme["memory"]["noise"] = noise["last"]
    if survey := scheme.get("mobility"):
        scheme["step"], scheme["memory"]["displacement"] = survey
    # One named field now has the energy of a plain case, so its diagnostics are measured anew.
    old = {} if len(state.get("mixing", ())) == 1 else integrator["measures"]
    kept = "time", "excess_energy", "energy_magnitude", "deviation", "low", "high"
    integrator["diagnostics"] = {name: old[name] for name in kept if name in old}
    integrator["diagnostics"] |= {
        name: old[name] for name in ("forces", "curvatures") if old.get(name)
    }
