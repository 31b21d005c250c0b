import functools
import json
import re
import sys

import numpy as np
import pytest

from mlqmc_hpc.cases import FunctionModel, load_case
from mlqmc_hpc.errors import SampleError
from mlqmc_hpc.model import Extras
from tests.launch import python

MODEL = """
import numpy as np

class Model:
    quantities = ["value"]

    def __init__(self, scale=1.0):
        self.scale = scale

    def dimension(self, level):
        return 1

    def cost(self, level):
        return 1.0

    def evaluate(self, level, normals):
        return self.scale * normals, self.scale * normals * (level > 0)
"""
CASE = '[model]\npython = "model.py:Model"\n'


@pytest.fixture(autouse=True)
def own_imports(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield
    for name in ("helper", "simulators", "simulators.model", "simulators.helper"):
        sys.modules.pop(name, None)


def identity(path, overrides=None):
    return json.dumps(load_case(path, overrides).model.identity(), allow_nan=False)


def test_a_model_keeps_its_own_members(write):
    extras = "\n    def batch(self, level):\n        return 7\n\n    def identity(self):\n        return {'mesh': 3}\n"
    write("model.py", MODEL + extras)
    by_name = "options = { scale = 2 }\nabove = { value = [1] }\nquantiles.value = [0.5]\neps.value = 0.1"
    case = load_case(write("case.toml", CASE + by_name))
    assert case.model.evaluate(0, np.ones((1, 1)))[0] == 2
    assert (Extras(case.model).batch(0), Extras(case.model).cells(0)) == (7, None)
    assert case.model.identity()["model"]["identity"] == {"mesh": 3}
    assert [case.options[key]["value"] for key in ("above", "quantiles", "tolerances")] == [(1,), (0.5,), 0.1]
    assert set(case.data) == {"model", "estimator", "output"}


def test_the_identity_follows_the_code_and_the_options_but_not_the_file_name(write):
    case = write("case.toml", CASE + "options = { scale = 2 }")
    write("helper.py", "STEP = 1")
    write("model.py", "import helper" + MODEL)
    write("copy.py", ("import helper" + MODEL).replace("\n", "\r\n"))
    first = identity(case)
    assert identity(case, {"model.options.scale": 2.0, "model.python": "copy.py:Model", "estimator.eps": 1}) == first
    assert identity(case, {"model.options.scale": float("inf")}) != first
    write("helper.py", "STEP = 2")
    assert (second := identity(case)) != first
    write("model.py", "import helper" + MODEL.replace("return 1.0", "return 2.0"))
    assert identity(case) not in (first, second)
    assert load_case(case).model.cost(0) == 2


def test_a_model_in_a_package(write):
    write("simulators/__init__.py", "")
    write("simulators/helper.py", "STEP = 1")
    write("simulators/model.py", "from . import helper" + MODEL + "\nready = Model(3)")
    case = write("case.toml", '[model]\npython = "simulators.model:ready"')
    assert load_case(case).model.scale == 3
    first = identity(case)
    write("simulators/helper.py", "STEP = 2")
    assert identity(case) != first


@pytest.mark.parametrize(
    ("source", "overrides", "expected"),
    [
        ("def f():\n    1 / 0\nf()", {}, r'model.py", line 2, in f\n    1 / 0.*ZeroDivisionError'),
        ("class Model(:", {}, r'model.py", line 1.*SyntaxError'),
        ("import absent_module", {}, "No module named 'absent_module'"),
        ("raise SystemExit(3)", {}, "SystemExit: 3"),
        (MODEL.replace("= scale", "= scale[0]"), {}, "line 8, in __init__.*TypeError"),
        (MODEL, {"model.python": "model.py:model"}, 'does not define. Did you mean "Model"'),
        (MODEL, {"model.python": "model.py"}, 'must be "file.py:Name"'),
        (MODEL, {"model.python": "other.py:Model"}, "does not exist"),
        (MODEL, {"model.python": "absent.module:Model"}, "is not installed"),
        (MODEL, {"model.options.scael": 1}, 'model.options do not fit Model.*Did you mean "scale"'),
        (MODEL + "\nModel = Model()", {"model.options.scale": 1}, "cannot be passed"),
        (MODEL.replace("def cost", "def price"), {}, "without cost.*FunctionModel"),
        (MODEL.replace('["value"]', '"value"'), {}, "use a list"),
        (MODEL.replace('["value"]', '["a", "a"]'), {}, "different, non-empty names"),
        (MODEL, {"model.above.valeu": [1]}, 'not a quantity. Did you mean "value"'),
        (MODEL, {"model.timeout": 1}, "only for a server"),
        (MODEL, {"model": {}}, "needs exactly one of"),
        (MODEL, {"output.maps": True}, "output.maps does not go with"),
    ],
    ids=lambda value: repr(value)[-25:],
)
def test_a_fault_shows_the_users_frames_and_none_of_ours(source, overrides, expected, write, refusal):
    write("model.py", source)
    message = refusal(write("case.toml", CASE), overrides)
    assert re.search(expected, message, re.DOTALL)
    assert "importing.py" not in message


def total(level, normals, shift=0.0):
    return normals.sum() + shift, level


def test_a_function_gets_the_leading_normals_on_the_coarse_level():
    model = FunctionModel(total, lambda level: 2**level, quantities=["total", "level"])
    fine, coarse = model.evaluate(2, np.array([[1.0, 2, 4, 8]]))
    assert (fine.tolist(), coarse.tolist()) == ([[15, 2]], [[3, 1]])
    assert not model.evaluate(0, np.ones((3, 1)))[1].any()
    assert (model.dimension(2), model.cost(0), model.cost(2)) == (4, 1, 6)


def test_coarsen_sees_the_normals_as_they_were():
    def in_place(level, normals):
        normals *= 2
        return normals[0]

    model = FunctionModel(in_place, lambda level: 2**level, coarsen=lambda level, z: (z[::2] + z[1::2]) / 2**0.5)
    assert np.ravel(model.evaluate(1, np.array([[1.0, 3]]))) == pytest.approx([2, 8 / 2**0.5])


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda level, z: 1 / int(z[0]), r"test_own.py.*ZeroDivisionError"),
        (lambda level, z: 1 if z[0] else [1, 2], r"must return 1 real number, not shape \(2,\)"),
        (lambda level, z: 1 if z[0] else None, "not None"),
    ],
)
def test_a_failing_function_names_its_row(function, expected):
    with pytest.raises(SampleError, match=f"(?s){expected}") as caught:
        FunctionModel(function, 1).evaluate(0, np.array([[1.0], [0.0]]))
    assert caught.value.row == 1


def test_a_functions_identity_follows_its_code_and_constants():
    def scaled(factor):
        return lambda level, normals: factor * normals[0]

    def configured(settings):
        return lambda level, normals: settings["factor"][0] * normals[0]

    class Simulator:
        def __init__(self, factor):
            self.factor = factor

        def __call__(self, level, normals):
            return self.factor * normals[0]

    functions = [configured({"factor": [1]}), configured({"factor": [2]}), Simulator(1), Simulator(2).__call__]
    functions += [total, functools.partial(total, shift=1.0), scaled(1.0), scaled(2.0), lambda level, z: 2.0 * z[1]]
    assert len({str(FunctionModel(function, 2).identity()) for function in functions}) == len(functions)
    assert FunctionModel(scaled(1.0), 2).identity() == FunctionModel(scaled(1.0), 2).identity()


def test_a_function_model_is_cheap_to_import_and_has_one_identity_in_every_process():
    script = (
        "import sys; from mlqmc_hpc.cases import FunctionModel;"
        "print(FunctionModel(lambda level, z: z[0] * (level in {'a', 'b'}), 1).identity(), 'pydantic' in sys.modules)"
    )
    first, second = (python("-c", script, env={"PYTHONHASHSEED": seed}).stdout for seed in "12")
    assert first == second
    assert first.endswith("False\n")


def test_each_model_gets_the_helper_beside_it(tmp_path):
    for name, cost in (("a", 2), ("b", 3), ("a", 50)):
        (folder := tmp_path / name).mkdir(exist_ok=True)
        (folder / "helper.py").write_text(f"COST = {cost}\n")
        (folder / "model.py").write_text(
            "import helper, mlqmc_hpc\nModel = mlqmc_hpc.FunctionModel(max, 1, cost=lambda level: helper.COST)\n"
        )
        (folder / "case.toml").write_text(CASE)
        assert load_case(folder / "case.toml").model.cost(0) == cost
