"""The `python` and `plugin` sensors."""

import sys

import pytest

from gradless_agent.equipment.rig import SensorError, check_sensor
from gradless_schemas.errors import InputError
from support.drivers import open_driver
from support.plants import make_rig, make_run, measure_once, open_rig, point

SENSOR = {"type": "python", "function": "plant.py:cost"}


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a user's file, and afterwards forgets what was imported from there."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield lambda code, name="plant.py": (tmp_path / name).write_text(code)
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__file__", "")).startswith(str(tmp_path)):
            del sys.modules[name]


@pytest.mark.parametrize("kind", ["def", "async def"])
async def test_it_gets_its_own_float_array_and_its_arguments(write, tmp_path, monkeypatch, kind):
    write(f"{kind} cost(x, site, pin):\n    assert x.dtype == 'float64'\n    x += site\n    return x[0] + len(pin)")
    monkeypatch.setenv("PIN", "abc")
    taken = await measure_once(SENSOR | {"args": {"site": 10}, "secrets": {"pin": {"env": "PIN"}}}, folder=tmp_path)
    assert (taken.value, list(taken.point)) == (17, [4, 1000])


@pytest.mark.parametrize("name", ["agent.py", "schemas.py", "random.py", "my plant.v2.py"])
async def test_a_file_of_any_name_imports_its_siblings_and_loads_once(write, tmp_path, name):
    write("loads = []", "sibling_of_plant.py")
    write("import random, sibling_of_plant as s\ns.loads.append(random.random())\ncost = lambda x: len(s.loads)", name)
    sensor = SENSOR | {"function": f"{name}:cost"}
    assert [(await measure_once(sensor, folder=tmp_path)).value for _ in range(2)] == [1, 1]


async def test_an_installed_modules_function():
    assert (await measure_once(SENSOR | {"function": "numpy:sum"})).value == 1004


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def cots(x): ...\nglobals()", "has no `cost`; its functions are: cots"),
        ("cost = lambda x, site: 0", r"cannot call cost\(x\).*'site'"),
        ("cost = 3", "not a callable"),
        ("\nfrom no_such_module import cost", "plant.py, line 2: ModuleNotFoundError"),
        ("def cost(x)", "SyntaxError.*line 1"),
        ("def cost(x): ...\nraise SystemExit(3)", "SystemExit"),
    ],
)
def test_code_that_cannot_work_is_refused_but_check_never_runs_it(write, tmp_path, code, message):
    write(code)
    check_sensor(make_run(SENSOR), "a", tmp_path)
    with pytest.raises(InputError, match=message):
        make_rig(SENSOR, folder=tmp_path)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def cots(x, site): cost = 1", "function: plant.py has no `cost`; its functions are: cots"),
        ("async def cost(x, cite): ...", r"cannot call cost\(x, site=...\).*unexpected keyword argument 'site'"),
        ("def cost(x, site, *, gain): ...", "missing a required.* argument: 'gain'"),
        ("def cost(site): ...", "multiple values for argument 'site'"),
    ],
)
def test_check_sees_a_wrong_name_or_argument_in_the_text(write, tmp_path, code, message):
    write(f"raise SystemExit\n{code}")
    with pytest.raises(InputError, match=message):
        check_sensor(make_run(SENSOR | {"args": {"site": 1}}), "a", tmp_path)


@pytest.mark.parametrize(
    "code",
    [
        "def cost(x, /, gain=2, *more, site, other=None): return site",
        "def cost(*arguments, **options): return options['site']",
        "def wrap(f): return lambda x, site: f(site)\n@wrap\ndef cost(y): return y",
        "def cost(): ...\nif True:\n    def cost(x, site): return site",
        "def make():\n    global cost\n    def cost(x, site): return site\nmake()",
        "def __getattr__(name):\n    if name != 'cost': raise AttributeError\n    return lambda x, site: site",
        "for cost in [lambda x, site: site]: pass",
        "from sibling_with_cost import *",
    ],
)
async def test_check_refuses_no_function_that_works(write, tmp_path, code):
    write("def cost(x, site): return site", "sibling_with_cost.py")
    write(code)
    assert (await measure_once(SENSOR | {"args": {"site": 1}}, folder=tmp_path)).value == 1


@pytest.mark.parametrize("kind", ["def", "async def"])
@pytest.mark.parametrize(
    ("body", "cause"),
    [("1 / 0", r"ZeroDivisionError: division by zero \(plant.py, line 2\)"), ("raise SystemExit(3)", "SystemExit")],
)
async def test_an_exception_is_a_fault(write, tmp_path, kind, body, cause):
    write(f"{kind} cost(x):\n    {body}")
    with pytest.raises(SensorError, match=cause):
        await measure_once(SENSOR, folder=tmp_path)


async def test_the_gradient_follows_the_target_and_the_weight(write, tmp_path):
    write("cost = lambda x: 2 * x[0]\nslope = lambda x: [2, 0]\nshort = lambda x: [2]")
    options = {"folder": tmp_path, "method": {"name": "d-dps"}}
    taken = await measure_once(SENSOR | {"gradient": "plant.py:slope", "target": 5, "weight": 10}, **options)
    assert (taken.value, list(taken.gradient)) == (90, [120, 0])
    with pytest.raises(SensorError, match="not 2 finite numbers"):
        await measure_once(SENSOR | {"gradient": "plant.py:short"}, **options)
    with pytest.raises(InputError, match="needs a gradient"):
        make_rig(SENSOR, **options)


async def test_another_packages_sensor_is_made_anew_after_a_fault(write, tmp_path):
    sys.path.append(str(tmp_path))
    (tmp_path / "acme-1.dist-info").mkdir()
    write("Name: acme\nVersion: 1", "acme-1.dist-info/METADATA")
    write("[gradless.sensors]\nacme = acme_meter:Meter", "acme-1.dist-info/entry_points.txt")
    write(
        """
events = []
class Meter:
    def __init__(self, gain, host):
        self.gain = gain
        events.append(host)
    def measure(self, x):
        return self.gain * x["flow"] if len(events) > 1 else None
    async def close(self):
        events.append("closed")
""",
        "acme_meter.py",
    )
    sensor = {"type": "plugin", "name": "acme", "args": {"gain": 3}, "connection": {"host": "meter"}}
    async with open_rig(sensor) as rig:
        assert sys.modules["acme_meter"].events == []
        assert (await rig.measure(point(4, 1000), 0)).value == 12
    assert sys.modules["acme_meter"].events == ["meter", "closed"] * 2
    with pytest.raises(InputError, match="those offered are: acme"):
        make_rig(sensor | {"name": "acne"})


async def test_an_actuator_has_only_apply(write, tmp_path):
    write("async def apply(values, gain): return {name: gain * value for name, value in values.items()}")
    async with open_driver({"type": "python", "apply": "plant.py:apply", "args": {"gain": 2}}, folder=tmp_path) as pump:
        assert await pump.apply({"speed": 900.0}) == {"speed": 1800}
        assert not pump.table.has_reading
