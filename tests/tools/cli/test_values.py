import math

import pytest
import scipy.stats

import qlib
from qlib import QlibError
from qlib_tools.cli.parameters import as_code
from qlib_tools.cli.values import parse_value

NAMES = {"qlib": qlib, "scipy": scipy, "inf": math.inf}  # what a cell of settings imports


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (" -0.5", -0.5),
        ("10_000", 10_000),
        ("1/4, 2", (0.25, 2)),
        ("[TRUE, none, 'a']", [True, None, "a"]),
        ("{'a': d, 'b': (1,)}", {"a": qlib.Deterministic(1), "b": (1,)}),
        ("Erlang(3, 2)", qlib.Erlang(3, 2)),
        ("ERLANG(K=3, Mean=2)", qlib.Erlang(3, 2)),
        ("qlib.Erlang(3)", qlib.Erlang(3, 1)),
        ("E5", qlib.Erlang(5, 1)),
        ("poisson", qlib.Exponential(1)),
        ("Poisson(rate=4)", qlib.Exponential(0.25)),
        ("exp(rate=3)", qlib.Exponential(1 / 3)),
        ("Exp(lambda=1/3)", qlib.Exponential(3)),
        ("poisson(λ=4)", qlib.Exponential(0.25)),
        ("exp(mu=7)", qlib.Exponential(1 / 7)),
        ("constant(rate=4)", qlib.Deterministic(0.25)),
        ("U(1, 3)", qlib.Uniform(1, 3)),
        ("[inf, -Infinity, ∞, 'lambda=∞']", [math.inf, -math.inf, math.inf, "lambda=∞"]),
        ("uniform", qlib.Uniform(0, 2)),
        ("uniform(1,3)", qlib.Uniform(1, 3)),
        ("lognormal(scv=2)", qlib.LogNormal(1, 2)),
        ("Gamma(0.5, 2)", qlib.Gamma(0.5, 2)),
        ("h2(mean=2)", qlib.HyperExponential((0.75, 0.25), (1, 5))),
        ("HyperExponential([.5, .5], (1, 3))", qlib.HyperExponential((0.5, 0.5), (1, 3))),
        ("Empirical([1, 2])", qlib.Empirical([1, 2])),
    ],
)
def test_values_are_read_and_written_back(text, value):
    assert parse_value(text) == value
    assert eval(as_code(parse_value(text)), NAMES) == value


def test_scipy_distributions():
    law = parse_value("scipy.stats.lomax(5, scale=8)")
    assert eval(as_code(law), NAMES).mean == law.mean == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "cannot read"),
        ("Erlang(3", "cannot read"),
        ("1/0", "cannot read"),
        ("9**9**9", "cannot read"),
        ("-" * 5000 + "1", "cannot read"),
        ("Erlang(k=2, K=3)", "cannot read"),
        ("Exponential(1).mean", "cannot read"),
        ("print(1)", "unknown distribution 'print'"),
        ("scipy.stats.describe(1)", "no distribution"),
        ("scipy.stats.lomax()", r"lomax\(c, loc"),
        ("scipy.stats.norm(1)", "negative times"),
        ("Weibull", r"Weibull\(shape, mean\)"),
        ("Exponential(speed=2)", r"Exponential\(mean\)"),
        ("exp(1, 2)", r"Exponential\(mean\)"),
        ("exp(1, mean=2)", "once"),
        ("exp(lam=1, mu=2)", "once"),
        ("lognormal(1, sigma=2)", r"LogNormal\(mean, scv\)"),
        ("exp(2, rate=3)", "not both"),
        ("exp(rate=0)", "rate must be"),
        ("exp(inf)", "finite"),
        ("inf/inf", "cannot read"),
        ("normal(5)", r"normal\(mean, sd\)"),
        ("normal(5, -1)", "sd must be"),
        ("triangular(2, 1, 5)", "in rising order"),
        ("poisson(2)", "rate=R"),
        ("Erlang(2.5)", "whole number"),
    ],
    ids=lambda text: text[:30],
)
def test_anything_else_is_refused(text, words):
    with pytest.raises(QlibError, match=words):
        parse_value(text)


def test_code_is_never_run(tmp_path):
    with pytest.raises(QlibError):
        parse_value(f"Exponential(open({str(tmp_path / 'ran')!r}, 'w').write('1'))")
    assert not (tmp_path / "ran").exists()


@pytest.mark.filterwarnings("ignore::qlib_tools.cli.values.InputNote")
@pytest.mark.parametrize(
    ("text", "mean", "variance"),
    [
        ("triangular(1, 2, 5)", 8 / 3, 13 / 18),
        ("tri(min=0, mode=0, max=3)", 1, 0.5),
        ("N(50, sd=2)", 50, 4),
        ("normal(mu=50, variance=4)", 50, 4),
        ("normal(0, 1)", math.sqrt(2 / math.pi), 1 - 2 / math.pi),
        ("scipy.stats.truncnorm(0, inf)", math.sqrt(2 / math.pi), 1 - 2 / math.pi),
        ("gamma(3, rate=2)", 1.5, 0.75),
        ("gamma(shape=3, scale=2)", 6, 12),
        ("lognormal(mean=2, sd=3)", 2, 9),
    ],
)
def test_textbook_laws(text, mean, variance):
    law = parse_value(text)
    again = eval(as_code(law), NAMES)
    assert (law.mean, law.variance) == (again.mean, again.variance)
    assert (law.mean, law.variance) == pytest.approx((mean, variance))


@pytest.mark.parametrize(("mean", "sd"), [(5, 1), (0.7, 0.3), (1.1, 0.7), (2, 3)])
def test_the_advice_for_a_normal_law_can_be_followed(mean, sd):
    with pytest.raises(QlibError, match="negative times") as caught:
        parse_value(f"scipy.stats.norm({mean}, {sd})")
    advice = str(caught.value).split(", as ")[1]
    with pytest.warns(UserWarning, match="cut at zero"):
        cut = parse_value(f"normal({mean}, {sd})")
    in_python = qlib.Queue.at_load(0.5, eval(advice)).service
    assert parse_value(advice).mean == in_python.mean == cut.mean > mean
