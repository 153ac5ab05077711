import pickle
import random

import numpy as np
import pytest

from surrel import InputError, limits
from surrel.reading.expressions import Expression
from tests.models.solvers import capped, start, succeeds

A, B = np.array([1.0, 4.0]), np.array([3.0, 2.0])
U = np.array([[1.0, -5.0], [2.0, 3.0]])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a - 2 * b ** 2\n + sqrt(a)", [-16, -2]),
        ("min(a, b, 1.5)", [1, 1.5]),
        ("a if 0 < a < b else -b", [1, -2]),
        ("max(abs(u)) - u[0] + mean(u)", [2, 3.5]),
        ("sum(u * a)", [-4, 20]),
        ("max(a) + sum(b) + a[0]", [5, 10]),
        ("a – 2 × b", [-5, 0]),
        ("cos(pi) + log(e)", [0, 0]),
    ],
)
def test_each_point_is_evaluated_on_its_own(text, expected):
    assert Expression(text)(a=A, b=B, u=U).tolist() == expected


def test_names_and_shadowed_constants():
    expression = Expression("e * sqrt(load)")
    assert (expression.names, expression(e=2.0, load=9.0)) == (["load"], 6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a ^ 2", r"powers with '\*\*'"),
        ("sqr(a)", "Did you mean 'sqrt'"),
        ("np.exp(a)", "Did you mean 'exp'"),
        ("log(a, b)", "takes 1"),
        ("a < b", "comparison"),
        ("a.real", "only numbers"),
        ("'a'", "not a finite number"),
        ("a +", "cannot be read"),
    ],
)
def test_faults_are_named(text, cause):
    with pytest.raises(InputError, match=cause):
        Expression(text)


def test_random_arithmetic_agrees_with_numpy():
    rng = random.Random(0)

    def tree(depth):
        if not depth:
            return rng.choice([("a", A), ("b", B), ("0.5", 0.5)])
        (left, x), (right, y) = tree(depth - 1), tree(rng.randrange(depth))
        return rng.choice(
            [(f"({left} - {right})", x - y), (f"({left} * {right})", x * y), (f"sin({left})", np.sin(x)),
             (f"max({left}, {right})", np.maximum(x, y))]
        )  # fmt: skip

    for _ in range(200):
        text, expected = tree(4)
        np.testing.assert_allclose(Expression(text)(a=A, b=B), expected, atol=1e-12)


@pytest.mark.filterwarnings("ignore::SyntaxWarning", "ignore::DeprecationWarning")
def test_random_text_raises_nothing_but_input_errors():
    rng = random.Random(0)
    words = "a u z 0 9e99 ( ) ) [ ] , - ** / % < max( mean( where( sqrt( sqrt if else . \0 é".split(" ")  # noqa: SIM905
    for _ in range(20_000):
        try:
            Expression(" ".join(rng.choices(words, k=rng.randint(1, 6))))(a=A, u=U)
        except InputError:
            continue


def test_whole_numbers_do_not_overflow():
    assert Expression("n * n * n * n")(n=np.array([10**6])).tolist() == [1e24]


def test_nesting_up_to_the_limit_works_and_travels_to_workers():
    depth = limits.NESTING - 3
    for text in ("abs(" * depth + "a" + ")" * depth, "a" + " + 0" * depth):
        assert pickle.loads(pickle.dumps(Expression(text)))(a=A).tolist() == [1, 4]


@pytest.mark.slow
def test_nesting_and_length_past_the_limits_are_refused_cheaply():
    texts = [
        "(" * 9000 + "a" + ")" * 9000,
        "-" * 19_000 + "a",
        "a" + "**a" * 6000,
        "a" + "+a" * 500,
        "a+" * 10**6,
    ]
    assert succeeds(start(capped, Expression, *texts))
