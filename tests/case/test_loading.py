import codecs
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import parch
from parch.case.source import BUILT_IN
from parch.expressions.values import seconds
from tests.helpers import keys, small_case


def reworded(text, key=lambda k: k, value=lambda v: v):
    def change(item):
        if isinstance(item, dict):
            return {key(k): change(v) for k, v in item.items()}
        return [change(v) for v in item] if isinstance(item, list) else value(item)

    tables = tomllib.loads(text)
    named = {part: tables.pop(part) for part in ("constants", "fields") if part in tables}
    # Names keep their letter case.
    changed = {key(part): {n: change(v) for n, v in own.items()} for part, own in named.items()}
    return tomli_w.dumps(changed | change(tables)).encode()


FORMS = {
    "byte-order mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "old Mac line ends": lambda text: text.replace("\n", "\r").encode(),
    "code page": lambda text: f"# Größe: 5 µm\n{text}".encode("cp1252"),
    "capital keys": lambda text: reworded(text, key=str.upper),
    "quoted numbers": lambda text: reworded(text, value=str),
    "exponents": lambda text: reworded(text, value=lambda v: float(v) if type(v) is int else v),
    "capital choices": lambda text: re.sub(
        r'(kind|name|control|potential|ranks) = "[\w-]+"', lambda m: m[0].upper(), text
    ).encode(),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", BUILT_IN)
def test_a_case_as_people_save_it(name, form):
    Path("saved.toml").write_bytes(FORMS[form](BUILT_IN[name].read_text()))
    assert parch.load_case("saved.toml").settings == parch.load_case(name).settings


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_filled_in_case_is_the_same_case(name):
    Path("filled.toml").write_text(parch.load_case(name).to_toml())
    assert parch.load_case("filled.toml").settings == parch.load_case(name).settings


@pytest.mark.parametrize(
    ("written", "name", "parameter"),
    [
        ("R-IERK(2,4)", "rierk24", 1),
        ("r-ierk(2, 4; 1/2)", "rierk24", 0.5),
        ("R–IERK(3,6;â₅₂)", "rierk36", 0.75),
        ("IERK(2,3)", "ierk23", None),
    ],
)
def test_methods_as_the_paper_writes_them(written, name, parameter):
    settings = small_case(method_name=written).settings
    assert (settings["method.name"], settings.get("method.parameter")) == (name, parameter)


@pytest.mark.parametrize(
    ("written", "expected"),
    {
        "23h30m": 84600,
        "1.5 hours": 5400,
        "90": 5400,
        "90:30": 5430,
        "12:00:05": 43205,
        "1-12": 129600,
        "1-12:30": 131400,
        "1-12:00:00": 129600,
    }.items(),
)
def test_durations(written, expected):
    assert seconds(written) == expected


def test_a_path_is_relative_to_the_case_file(tmp_path):
    Path("my études").mkdir()
    text = "grid.shape = [4, 4]\ntime.end = 1\n[initial]\nkind = 'file'\nfile = 'départ 1.npy'"
    Path("my études/a.toml").write_text(text)
    case = parch.load_case("my études/a.toml")
    assert case["initial.file"] == str(tmp_path / "my études/départ 1.npy")


def test_a_new_choice_drops_the_old_ones_keys_and_the_same_choice_keeps_them():
    changed = parch.load_case("paper-example-1", keys(time_control="error", method_name="ierk23"))
    assert not {"time.eta", "time.dt_max", "method.parameter"} & set(changed.settings)
    assert changed["method.kappa"] == 2.5
    assert parch.load_case("paper-example-1", keys(time_control="Rate"))["time.dt_max"] == 0.5


@pytest.mark.parametrize(
    ("schedule", "times"),
    [
        ({"every": 0.1}, [0, 0.1, 0.2, 0.3, 0.35]),
        ({"per_decade": 1, "start": 0.002}, [0.002, 0.02, 0.2, 0.35]),
        ([0.3, 0, 0.3], [0, 0.3]),
    ],
)
def test_schedules(schedule, times):
    case = small_case(time_end=0.35, output_snapshots=schedule)
    assert case.times(case["output.snapshots"]) == times


def test_sections_and_dotted_keys_are_interchangeable():
    case = parch.load_case({"grid.shape": [8, 8], "time.end": 1}, {"time": {"end": 3}})
    assert (case["grid.shape"], case["time.end"]) == ([8, 8], 3)


def test_a_potential_with_no_lower_bound_is_mentioned():
    with pytest.warns(parch.ParchWarning, match="not bounded below"):
        small_case(model_potential="polynomial", model_coefficients=[0.25, 0, -0.5, 0, 0])


def test_a_time_that_the_run_will_not_reach_is_mentioned():
    with pytest.warns(parch.ParchWarning, match=r"does not reach \[50"):
        small_case(output_snapshots=[1, 50])


@pytest.mark.parametrize(
    ("assignment", "remedy"),
    [
        ("model.epsilom=1", "did you mean model.epsilon"),
        ("model.kappa=2", "ε² here, so set model.epsilon to its square root"),
        ("time.kappa=1", "did you mean method.kappa"),
        ("time.dt=0.1", "would ignore it"),
        ("initial.expression=x", "choose expression"),
        ("model.epsilon=0,5", "decimals with a point"),
        ("model.epsilon=-1", "not negative"),
        ("model.mobility=nan", "finite"),
        ("time.end=inf", "finite"),
        ("time.end=true", "a number"),
        ("grid.length=[1,2,3]", "2 axes"),
        ("grid.shape=[64.5,64]", "whole number"),
        ("grid.ranks=[1,1]", "slabs"),
        ("method.parameter=3", "0.3660254 ≤ c₂ ≤ 2.224745"),
        ("method.name=rierk12", '"rate" or "fixed"'),
        ("model.epsilon=0.1*phi", "cannot depend on φ"),
        ("output.snapshots=0,10,20", "[0, 2.5, 20]"),
        ("model.source=z", "the name z is unknown"),
        ("model.source=1/x", "not finite"),
        ("model.minima=[1,1]", "differ"),
        ("output.snapshots={every=1e-9}", "at most 100000"),
        ("output.snapshots={evry=1}", "did you mean every"),
        ("output.views={a={times=[0],slice={z=0}}}", "3D"),
        ('output.views={"../a"={times=[0]}}', "letters"),
        ("time.wall_limit=soon", "23h30m"),
        ("time.tolerance=1e-14", "1e-10"),
        ("grid.shape=[1048576,1048576]", "memory"),
    ],
)
def test_refusals_give_the_key_and_the_remedy(assignment, remedy, cli, tmp_path):
    status, out, err = cli("--set", assignment)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert assignment.partition("=")[0] in err
    assert remedy in err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        (b"[model]\nepsilon = 0,5\n", "epsilon = 0,5.*decimals with a point"),
        (b"[method]\nname = rierk24\n", "quotes"),
        ("[method]\nname = “rierk24”".encode(), "straight quotes"),
        (b"[initial]\nfile = 'd\xe9part.npy'", "UTF-8"),
        (b"[time]\nend = 1\nEnd = 2", "twice"),
        (b"[grids]\nshape = 1", "did you mean grid"),
        (b"epsilon = 1", "did you mean model.epsilon"),
        (b"", "time.end is missing"),
        (b"#" * (2**20 + 1), "limit"),
        (b"a = " + b"[" * 100_000, "nested too deeply"),
        (b"a" + b".a" * 400_000 + b" = 1", "too many dots"),
        (b"time.end = " + b"9" * 100_000, "digits"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files(content, remedy):
    Path("bad.toml").write_bytes(content)
    with pytest.raises(parch.InputError, match=remedy):
        parch.load_case("bad.toml")


@pytest.mark.parametrize(
    ("named", "method"),
    [
        ({}, "leapfrog"),
        ({"method_kappa": "Auto", "time_control": "ERROR", "time_tolerance": 1e-4}, "leapfrog"),
        ({"method_name": parch.method("drift"), "method_kappa": 3}, "drift"),
        ({"method_kappa": 3}, "rierk24"),
        ({"method_parameter": 0.5}, "rierk24"),
        ({"time_control": "fixed", "time_dt": 1}, "rierk24"),
        ({"time_control": "rate", "time_dt_max": 1}, "rierk24"),
    ],
)
def test_the_default_method(named, method):
    assert small_case(**named)["method.name"] == method


def test_a_loaded_case_takes_overrides_and_its_defaults_follow_them():
    named = {"grid_shape": [8, 6], "time_end": 3, "time_control": "rate", "time_dt_max": 1}
    changed = parch.load_case(small_case(), keys(**named))
    assert changed == small_case(**named)
    assert (changed["grid.length"], changed["method.name"]) == ([8, 6], "rierk24")


@pytest.mark.filterwarnings("error")
def test_numpy_scalars_are_numbers():
    given = {
        "model.epsilon": np.float32(1.5),
        "time.end": np.float16(2),
        "initial.seed": np.int8(3),
    }
    case = parch.load_case("spinodal", given | {"grid.shape": [np.uint8(8), np.array(6.0)]})
    assert [repr(case[key]) for key in (*given, "grid.shape")] == ["1.5", "2.0", "3", "[8, 6]"]
    with parch.Simulation(case) as simulation:
        assert repr(simulation.advance(np.float32(0.25)).time) == "0.25"
