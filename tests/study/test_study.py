import contextlib
import inspect
import json
import random
import re
import tomllib

import pytest
from scipy import stats

import surrel as sr
from surrel.study.schema import AnalysisSection
from surrel.study.study import METHODS, load_study
from tests.models.solvers import PF

NORMAL = '{ distribution = "normal", mean = 50, std = 10 }'
SET = NORMAL.replace("50", "{ interval = [45, 55] }")
FUZZY = NORMAL.replace("50", "{ fuzzy = [45, 50, 55] }")
EVIDENCE = NORMAL.replace("50", "{ evidence = [[45, 50, 0.5], [50, 55, 0.5]] }")
BELIEF = NORMAL.replace("50", '{ distribution = "normal", mean = 50, std = 2 }')
DATA = [48.0, 52.5, 41.0, 60.0, 55.0]


def pf(mean, variance=116):
    return pytest.approx(stats.norm.cdf(-mean / variance**0.5), rel=0.05)


@pytest.fixture
def load(tmp_path):
    (tmp_path / "data.csv").write_text("R\n" + "\n".join(map(str, DATA)))
    (tmp_path / "tests.csv").write_text(
        "S,seen,said,h1,h2\n16,31,34,34.1,34.4\n20,27,30,30.1,30.4\n24,23,26,26.1,26.4"
    )
    (tmp_path / "own.py").write_text(
        "import surrel\ndef g(R, S): return R - S\ndef fails(value): return value - 5\n"
        "R = surrel.Normal(50, 10)\nwhole = surrel.Model(g)"
    )

    def load(top="", R=NORMAL, model='expression = "R - S"', analysis='method = "failure_probability"'):
        (tmp_path / "study.toml").write_text(
            f'{top}\n[inputs]\nR = {R}\nS = {{ distribution = "normal", mean = 20, std = 4 }}\n'
            f"[model]\n{model}\n[[analysis]]\n{analysis}\n"
        )
        return load_study(tmp_path)

    return load


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("7", 7),
        ('{ value = 7, unit = "m" }', lambda: sr.Given("7")),
        ('{ given = "2 * S" }', lambda: sr.Given("2 * S")),
        (NORMAL.replace("50", '{ given = "2 * S" }'), sr.Normal(sr.Given("2 * S"), 10)),
        ('{ discrete = [[4, 0.2], [5.5, 0.8]], unit = "1" }', sr.Discrete({4: 0.2, 5.5: 0.8})),
        (
            '{ discrete = { 4 = { interval = [0.1, 0.2] }, "5.5" = "rest" } }',
            sr.Discrete({4: sr.Interval(0.1, 0.2), 5.5: None}),
        ),
        ('{ distribution = "GEV", mean = 5, std = 1, shape = 0.1 }', sr.GEV(5, 1, 0.1)),
        ('{ distribution = "frechet", mean = 5, std = 1, shift = 2 }', sr.Frechet(5, 1, shift=2)),
        (f'{{ distribution = "maximum", dist = {NORMAL}, n = 50 }}', sr.Maximum(sr.Normal(50, 10), 50)),
        (
            '{ distribution = "lognormal", from_fractile = [0.05, 355], cov = 0.07 }',
            sr.LogNormal.from_fractile(0.05, 355, cov=0.07),
        ),
        (
            f"{{ random_field = {NORMAL}, points = [0, 1, 3], length = 2 }}",
            sr.RandomField(sr.Normal(50, 10), [0, 1, 3], length=2),
        ),
        (
            f"{{ random_field = {NORMAL}, length = 2, "
            'points = { file = "tests.csv", columns = ["S", "seen"] } }',
            sr.RandomField(sr.Normal(50, 10), [[16, 31], [20, 27], [24, 23]], length=2),
        ),
        (NORMAL.replace("50", '"50.5"'), sr.Normal(50.5, 10)),
        ('{ distribution = "Log-Normal", mean = 5, cov = 0.1 }', sr.LogNormal(5, cov=0.1)),
        ('{ distribution = "gumbel", mean = 5, std = 1 }', sr.Gumbel(5, 1)),
        ('{ distribution = "weibull", mean = 5, std = 1 }', sr.Weibull(5, 1)),
        ('{ distribution = "gamma", mean = 5, std = 1, size = 2 }', sr.Gamma(5, 1, size=2)),
        ('{ distribution = "uniform", lower = 1, upper = 2 }', sr.Uniform(1, 2)),
        ('{ distribution = "triangular", lower = 1, mode = 2, upper = 4 }', sr.Triangular(1, 2, 4)),
        ('{ distribution = "exponential", mean = 2 }', sr.Exponential(2)),
        ('{ distribution = "beta", alpha = 2, beta = 3, upper = 9 }', sr.Beta(2, 3, upper=9)),
        (
            f'{{ distribution = "truncated", dist = {NORMAL}, lower = 45 }}',
            sr.Truncated(sr.Normal(50, 10), lower=45),
        ),
        (
            '{ distribution = "tabulated", x = [0, 1, 2], density = [0, 1, 0] }',
            sr.Tabulated([0, 1, 2], [0, 1, 0]),
        ),
        ('{ distribution = "scipy.stats.t", df = 5, loc = 2 }', stats.t(5, 2)),
        ('{ interval = [1, 2], name = "shared" }', sr.Interval(1, 2, name="shared")),
        ("{ fuzzy = [1, 2, 3, 5] }", sr.Fuzzy(1, 2, 3, 5)),
        ("{ evidence = [[1, 2, 0.4], [2, 4, 0.6]] }", sr.Evidence([(1, 2, 0.4), (2, 4, 0.6)])),
        (f"{{ epistemic = {NORMAL} }}", sr.Epistemic(sr.Normal(50, 10))),
        (BELIEF, sr.Normal(sr.Normal(50, 2), 10)),
        (
            '{ candidates = [{ distribution = "normal", mean = 5, std = 1, weight = 0.3 },'
            ' { distribution = "gumbel", mean = 5, std = 1, weight = 0.7 }] }',
            sr.Candidates([(sr.Normal(5, 1), 0.3), (sr.Gumbel(5, 1), 0.7)]),
        ),
        (f"{{ envelope = {SET} }}", sr.FreePBox.envelope(sr.Normal(sr.Interval(45, 55), 10))),
        (
            f"{{ free_pbox = [{NORMAL}, {NORMAL.replace('50', '45')}] }}",
            sr.FreePBox(sr.Normal(50, 10), sr.Normal(45, 10)),
        ),
        ("{ from_moments = [0, 9], mean = 4 }", sr.FreePBox.from_moments(0, 9, 4)),
        (f"{{ from_data = {DATA}, lower = 0, upper = 99 }}", sr.FreePBox.from_data(DATA, 0, 99)),
        ('{ fit = { file = "data.csv" }, families = ["normal"] }', lambda: sr.fit(DATA, ["normal"])),
        ('{ nonparametric = { file = "data.csv" } }', lambda: sr.nonparametric(DATA)),
        (f"{{ bootstrap = {DATA}, resamples = 300 }}", lambda: sr.bootstrap(DATA, resamples=300)),
        ("{ coupons = { mean = 50, std = 4, n = 9 } }", lambda: sr.Coupons(50, 4, 9).distribution),
        ('{ python = "own.py:R" }', sr.Normal(50, 10)),
    ],
)
def test_every_kind_of_input_equals_the_librarys(load, text, expected):
    found = load(R=text, analysis='method = "analyze"').problem
    wanted = found.with_inputs({"R": expected() if callable(expected) else expected})
    assert found.parameters == wanted.parameters
    assert found.map.pooled_sample == pytest.approx(sr.Problem(wanted.inputs, "R - S").map.pooled_sample)


@pytest.mark.parametrize(
    ("top", "expected"),
    [
        ('limit_state = "value - 5"', pf(25)),
        ('limit_state = { python = "own.py:fails" }', pf(25)),
        ('limit_state.series = ["value - 5", "value"]', pf(25)),
        ('limit_state.parallel = ["value", { series = ["value - 5", "value - 9"] }]', PF),
        ('correlation = [{ between = ["R", "S"], value = -0.5 }]', pf(30, 156)),
        ('model_error = { distribution = "normal", mean = -2, std = 3 }', pf(28, 125)),
    ],
)
def test_limit_states_correlation_and_a_plain_model_error(load, top, expected):
    study = load(top, analysis='method = "failure_probability"\nsurrogate = "none"\ntol = 0.02')
    assert study.steps[0].run().pf == expected


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ('model_form = { file = "tests.csv", observed = "seen", predicted = "said", noise = 0.01 }', 27),
        (
            'discretisation = { file = "tests.csv", sizes = [0.01, 1, 2], values = ["said", "h1", "h2"], '
            "used = 2 }",
            29.6,
        ),
        (
            "surrogate = { points = { R = [40, 50, 60], S = [22, 20, 16] }, values = [17, 29, 43], "
            'surrogate = "own.py:g" }',
            29,
        ),
    ],
)
def test_each_term_of_a_model_error_corrects_the_response(load, term, expected):
    study = load(f"model_error.{term}", model='python = "own.py:g"', analysis='method = "single_loop"')
    x = study.problem.map.nominal_point()[None]
    (g,) = study.problem.components({"value": x[:, 0] - x[:, 1]}, x)
    assert g[0] == pytest.approx(expected, abs=0.15)


@pytest.mark.parametrize(
    ("R", "analysis", "read", "expected"),
    [
        (NORMAL, 'method = "failure_probability"\nestimator = "FORM"', lambda r: r.pf, PF),
        (SET, 'method = "pbox_bounds"\nsurrogate = "pce"', lambda r: r.upper, pf(25)),
        (FUZZY, 'method = "fuzzy_probability"\nlevels = 2', lambda r: list(r.lower), [pf(35), PF]),
        (
            FUZZY,
            'method = "augmented_form"\nlevels = [0, 1]',
            lambda r: r.upper[-1],
            pytest.approx(PF.expected, rel=0.25),
        ),
        (EVIDENCE, 'method = "evidence_bounds"', lambda r: r.quantile(0.9)[1], pf(25)),
        (BELIEF, 'method = "hierarchical"\nquantiles = [0.5]', lambda r: r.mean, pf(30, 120)),
        (BELIEF, 'method = "single_loop"', lambda r: r.pf, pf(30, 120)),
        (
            BELIEF,
            'method = "update"\ndata = "data.csv"\nquantiles = [0.5]',
            lambda r: r.mean,
            pf(30 + 1.3 / 6, 116 + 10 / 3),
        ),
        (
            SET,
            'method = "single_loop"\npriors.R.mean = { distribution = "normal", mean = 50, std = 2 }',
            lambda r: r.pf,
            pf(30, 120),
        ),
        (SET, 'method = "mpdem"\ntol = 0.2', lambda r: r.cdf_bounds(30)[1], pf(-5)),
        (SET, 'method = "sensitivity"', lambda r: "R.mean" in json.dumps(r.to_dict()), True),
    ],
)
@pytest.mark.slow
def test_every_method(load, R, analysis, read, expected):
    assert read(load(R=R, analysis=analysis).steps[0].run()) == expected


def test_every_option_of_every_method_has_a_key():
    options = {name for method in METHODS.values() for name in inspect.signature(method).parameters}
    assert options - {"problem"} <= set(AnalysisSection.model_fields)


COMMAND = 'command = ["true"]\noutputs.g = '


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"top": 'limitstate = "value"'}, "limitstate: unknown key. Did you mean 'limit_state'"),
        ({"top": 'limit_state.seris = ["R"]'}, "limit_state.seris: unknown key. Did you mean 'series'"),
        (
            {"top": 'correlation = [{ betwen = ["R", "S"], value = 0 }]'},
            "correlation[1].betwen: unknown key. Did you mean 'between'",
        ),
        (
            {"top": "model_error.modelform = {}"},
            "model_error.modelform: unknown key. Did you mean 'model_form'",
        ),
        ({"top": 'model_error.model_form.fiel = "a"'}, "model_form.fiel: unknown key. Did you mean 'file'"),
        ({"R": NORMAL.replace("std", "sdt")}, "inputs.R.sdt: unknown key. Did you mean 'std'"),
        (
            {"R": NORMAL.replace("ution", "uton")},
            "inputs.R.distributon: unknown key. Did you mean 'distribution'",
        ),
        (
            {"R": NORMAL.replace("normal", "nromal")},
            "inputs.R.distribution: there is no 'nromal'. Did you mean 'normal'",
        ),
        (
            {"R": SET.replace("interval", "intervall")},
            "inputs.R.mean.intervall: unknown key. Did you mean 'interval'",
        ),
        (
            {"R": "{ candidates = [{ wieght = 1 }] }"},
            "candidates[1].wieght: unknown key. Did you mean 'weight'",
        ),
        (
            {"R": '{ fit = { file = "data.csv", colum = "R" } }'},
            "inputs.R.fit.colum: unknown key. Did you mean 'column'",
        ),
        ({"model": 'expresion = "R"'}, "model.expresion: unknown key. Did you mean 'expression'"),
        (
            {"model": COMMAND + '{ file = "a", regexp = "b" }'},
            "model.outputs.g.regexp: unknown key. Did you mean 'regex'",
        ),
        ({"model": 'python = "own.py:whole"\nworkers = 2'}, "model.workers: 'own.py:whole' is a whole model"),
        ({"model": 'expression = "R"\nlimit_state = "R"'}, "belongs at the top of the file"),
        ({"analysis": 'method = "mpdem"\ntoll = 0.1'}, "analysis[1].toll: unknown key. Did you mean 'tol'"),
        (
            {"analysis": 'method = "pbox_bound"'},
            "analysis[1].method: there is no 'pbox_bound'. Did you mean 'pbox_bounds'",
        ),
        (
            {"analysis": 'method = "single_loop"\nlevels = 3'},
            "analysis[1].levels: single_loop has no such option",
        ),
        ({"R": SET}, "pbox_bounds"),
    ],
)
def test_faults_are_refused_with_their_place_and_the_nearest_key(load, change, message):
    with pytest.raises(sr.SurrelError, match=r"study\.toml: .*" + re.escape(message)):
        load(**change)


RICH = f"""# Träger – 20 °C
title = "Brücke"
limit_state.series = ["g", "g - L"]
correlation = [{{ between = ["R", "S"], value = {{ interval = [0.1, 0.2] }} }}]
analysis = [{{ method = "fuzzy_probability", levels = [0, 1], tol = 0.1, seed = 1, surrogate = "gp" }}]
[inputs]
R = {FUZZY}
S = {{ distribution = "truncated", dist = {EVIDENCE}, lower = 0 }}
T = {{ candidates = [{{ distribution = "uniform", lower = 1, upper = 2, weight = 1 }}], size = 2 }}
L = 2
[model]
command = ["echo", "{{{{ R }}}}", "{{{{ S }}}}"]
outputs.g = {{ file = "stdout", column = 0, pick = "last" }}
delimiters = ["<<", ">>"]
files = []
env.A = 1
timeout = 5
workers = 2
store = "runs"
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "clean.toml").write_bytes(RICH.encode())
    (tmp_path / "study.toml").write_bytes(
        RICH.replace("\n", "\r\n").replace("normal", "Normal").encode(encoding)
    )
    assert load_study(tmp_path).description() == load_study(tmp_path / "clean.toml").description()


def test_a_study_pasted_with_its_code_fence(tmp_path):
    (tmp_path / "study.toml").write_bytes(f"```toml\n{RICH}```\n".encode())
    assert load_study(tmp_path).title == "Brücke"


def as_toml(value):
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{json.dumps(key)} = {as_toml(item)}' for key, item in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value)


def places(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(child, dict | list):
            yield from places(child)


@pytest.mark.slow
def test_mangled_studies_raise_nothing_but_surrel_errors(tmp_path):
    rng = random.Random(0)
    junk = [
        "",
        "x",
        "\0",
        -1,
        0,
        10**18,
        1e308,
        float("nan"),
        float("inf"),
        True,
        [],
        [[]],
        [1, "a"],
        {},
        {"a": 1},
    ]
    for _ in range(200):
        study = tomllib.loads(RICH)
        node, key = rng.choice(list(places(study)))
        if rng.random() < 0.15:
            del node[key]
        else:
            node[key] = rng.choice(junk)
        text = "\n".join(f"{key} = {as_toml(value)}" for key, value in study.items())
        (tmp_path / "study.toml").write_text(text)
        with contextlib.suppress(sr.SurrelError):
            load_study(tmp_path)


def test_the_loop_takes_its_options_from_the_study(load):
    options = 'method = "failure_probability"\nlearning_function = "eff"\nexploration = "quick"'
    (step,) = load(analysis=options).steps
    result = step.run()
    assert step.options["learning_function"] == "eff" and "one mode of failure" in result.checks
    assert result.pf == pf(30)
