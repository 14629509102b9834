import pytest

from gradless.loading import load_method, load_run
from gradless.loading.validation import validate_run
from gradless_schemas import limits
from gradless_schemas.errors import InputError

TEXT = """\
seed = 7
measurements = 400

[variables.flow]
lower = 0.5
upper = 10.0
unit = "°C"

[method]
name = "dppgd"

[network]
edges = [["north", "süd"], ["süd", "north"]]

[agents.north]
sensor = { type = "builtin", function = "quadratic" }

[agents."süd"]
"""
LINEAR = '[[constraints]]\ntype = "linear"\n'


def load(tmp_path, content):
    (tmp_path / "run.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return load_run(tmp_path / "run.toml")


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n", " \n\n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_files_as_people_save_them(tmp_path, encoding, ending):
    run = load(tmp_path, TEXT.replace("\n", ending).encode(encoding)).run
    assert run == load(tmp_path, TEXT).run
    assert (run.variables["flow"].unit, list(run.agents)) == ("°C", ["north", "süd"])


def test_defaults(tmp_path):
    text = "rounds = 1\n[method]\n[variables]\na = {lower = 2, upper = 4}\nb = {lower = 1}\nc = {}\n[agents.one]"
    loaded = load(tmp_path, text)
    assert (loaded.run.method.name, loaded.problem.start.tolist()) == ("auto", [3, 1, 0])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seed", "sead", 'sead: there is no key "sead". Did you mean "seed"?'),
        ("upper", "Upper", 'variables.flow.Upper: there is no key "Upper". Did you mean "upper"?'),
        ("[variables", "[variable", 'Did you mean "variables"?'),
        ("function", "funtion", 'agents.north.sensor.funtion: there is no key "funtion". Did you mean "function"?'),
        ('"builtin"', '"built-in"', 'agents.north.sensor.type: there is no type "built-in". Did you mean "builtin"?'),
        ('type = "builtin", ', "", "agents.north.sensor.type: missing"),
        ('"dppgd"', '"dppgd"\nstep = 0', "method.step: must be greater than 0"),
        ('"dppgd"', '"dppgd"\nepsilon = 1.5', "method.epsilon: 1.5 makes the method unstable"),
        ('"dppgd"', '"dppgd"\nepsilon = 1e300', "The stable range is 0 < ε < "),
        ('"dppgd"', "[1]", "method.name"),
        ('name = "dppgd"', "step = 0.1", 'method.step: there is no key "step"'),
        ("[method]", "[[method]]", "method: must be a table"),
        ("[network]", "[network]\nseed = 1", 'network.seed: there is no key "seed". It belongs at the top of the file'),
        ("[network]", '[network]\ntopology = "ring"', "network: it has both `edges` and `topology`"),
        ('["süd", "north"]', '["süd"]', "network.edges[1]"),
        ('["süd", "north"]', '["süd", "north", "süd"]', "network.edges[1]"),
        (', ["süd", "north"]', "", "network.edges: the graph is not strongly connected: süd cannot reach north"),
        ('edges = [["north", "süd"], ["süd", "north"]]', 'file = ""', "network.file"),
        ("measurements = 400", "", "give exactly one of `measurements` and `rounds`"),
        ("400", "4e2", "measurements: must be a whole number"),
        ("400", "9" * 13, "measurements: must be less than"),
        ("400", "9" * 5000, "not valid TOML"),
        ("0.5", "true", "variables.flow.lower: must be a number"),
        ("0.5", '"0.5"', "variables.flow.lower: must be a number, with no quotes"),
        ("0.5", "-inf", "For no limit, leave it out"),
        ("0.5", "-1e200", "beyond the limit"),
        ("0.5", "11", "variables.flow.lower: 11 is above upper = 10"),
        ("0.5", "0.5\nstart = 0", "variables.flow.start: 0 is outside the bounds"),
        ("0.5", "0.5\nresolution = 20", "no multiple of 20"),
        ("0.5", "0,5", "Write a decimal point"),
        ('"°C"', "“°C”", "Use straight quotes"),
        ('"°C"', "degrees", "Put text in quotes"),
        ('"°C"', r'"C:\Users\me"', "Write a path with /"),
        ("seed = 7", "My first run", "a comment starts with #"),
        ("seed = 7", "seed = " + "[" * 2000, "nested too deeply"),
        ("seed = 7", "seed = 7\nseed = 8", "line 2"),
        ("seed = 7", "\0\0\0", "not a text file"),
        (TEXT, "", "variables: missing"),
        ("", "[agents.North]", 'differs from "north" only in case'),
        ("", '[agents."a\\nb"]', "printable characters"),
        ("", 'address = "nowhere"', "host:port"),
        ("", 'address = "127.0.0.1:9"\n[agents.c]\naddress = "127.0.0.1:9"', "Give each its own port"),
        ("", '[security]\noff = "no"', "security.off: must be true or false"),
        ("", LINEAR + "coefficients = { flwo = 1 }\nupper = 1", 'constraints[0].coefficients: there is no variable "f'),
        ("", LINEAR + "coefficients = { flow = 1 }", "give `lower`, `upper` or both"),
        ("", LINEAR + "coefficients = { flow = 0 }\nupper = 1", "all are 0"),
        ("", LINEAR + "coefficients = { flow = 1e-200 }\nupper = 1", "Rescale the constraint"),
        ("", LINEAR + "coefficients = { flow = 1 }\nupper = 0", "constraints: no point meets"),
    ],
    ids=lambda value: ascii(value)[:25],
)
def test_a_fault_is_named_with_its_file_field_and_mend(tmp_path, old, new, message):
    with pytest.raises(InputError) as caught:
        load_method(load(tmp_path, TEXT.replace(old, new, 1) if old else TEXT + new))
    assert str(caught.value).startswith(str(tmp_path / "run.toml"))
    assert message in str(caught.value).split("\n")[0]


def test_free_probes_are_refused_on_equipment(tmp_path):
    with pytest.raises(InputError, match=r"method\.probes"):
        load(tmp_path, TEXT.replace("0.5", "0.5\nmax_step = 1").replace('"dppgd"', '"dppgd"\nprobes = "free"'))


def test_many_faults_give_a_short_message(tmp_path):
    with pytest.raises(InputError) as caught:
        load(tmp_path, TEXT + "".join(f"key{i} = 1\n" for i in range(500)))
    assert len(str(caught.value).split("\n")) == 11


def test_a_file_past_the_limit_is_refused(tmp_path):
    with pytest.raises(InputError, match="limit of 16 MiB"):
        load(tmp_path, b"#" * (limits.MAX_FILE_BYTES + 1))


@pytest.mark.parametrize("name", ["absent.toml", "."])
def test_a_path_that_is_no_file(tmp_path, name):
    with pytest.raises(InputError, match="cannot read"):
        load_run(tmp_path / name)


@pytest.mark.parametrize(
    ("key", "most"),
    [("agents", limits.MAX_AGENTS), ("variables", limits.MAX_VARIABLES), ("constraints", limits.MAX_CONSTRAINTS)],
)
def test_counts_past_the_limit_are_refused_before_anything_else(key, most):
    with pytest.raises(InputError, match=f"^{key}: there are {most + 1:,}, and the limit is {most:,}$"):
        validate_run({key: dict.fromkeys(range(most + 1))})


def test_several_constraints_over_too_many_variables_are_refused(tmp_path):
    variables = "".join(f"[variables.v{i}]\n" for i in range(limits.MAX_COUPLED_VARIABLES))
    with pytest.raises(InputError, match="at most 2,000 variables"):
        load(tmp_path, TEXT + variables + '[[constraints]]\ntype = "simplex"\n' * limits.MAX_CONSTRAINTS)
