import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tuner.space.expression import Expression, ExpressionError

VALUES = {"a": 6, "b": 4, "mode": "fast"}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a * b <= 24", True),
        ("a % b == 0", False),
        ("1 < b < a < 6", False),
        ('mode == "fast" and not a < b', True),
        ("b in [1, 2, 4]", True),
        ('mode not in ("fast",)', False),
        ("ceil(a / b) + max(a, b) - 2 ** b", -8),
        ("a if b > 9 else -b", -4),
        ("(a > b) == true", True),
    ],
)
def test_expressions_have_their_usual_values(text, value):
    assert Expression(text, VALUES)(VALUES) == value


@pytest.mark.parametrize(
    "text",
    [
        "a.real",
        "open('f')",
        "[a for a in b]",
        "lambda: 1",
        "(a := 1)",
        "mode[0]",
        "f'{a}'",
        "{a} > 1",
        "a in b",
    ],
)
def test_anything_beyond_arithmetic_is_refused(text):
    with pytest.raises(ExpressionError):
        Expression(text, VALUES)


def test_size_is_bounded():
    for text in ("a + " * 400 + "a", "-" * 200 + "a"):
        with pytest.raises(ExpressionError, match="limit"):
            Expression(text, VALUES)
    with pytest.raises(ArithmeticError):
        Expression("9 ** 9 ** 9 ** 9", VALUES)(VALUES)
    with pytest.raises(ExpressionError, match="mixes words and numbers"):
        Expression("mode * 10000000000000", VALUES)(VALUES)


TREES = st.recursive(
    st.sampled_from([("a", 6), ("b", 4), ("3", 3)]),
    lambda inner: st.one_of(
        st.builds(lambda x, y: (f"({x[0]} + {y[0]})", x[1] + y[1]), inner, inner),
        st.builds(lambda x, y: (f"({x[0]} - {y[0]})", x[1] - y[1]), inner, inner),
        st.builds(lambda x, y: (f"({x[0]} * {y[0]})", x[1] * y[1]), inner, inner),
        st.builds(lambda x, y: (f"({x[0]} < {y[0]})", x[1] < y[1]), inner, inner),
        st.builds(lambda x, y: (f"min({x[0]}, {y[0]})", min(x[1], y[1])), inner, inner),
    ),
    max_leaves=12,
)


@settings(derandomize=True, deadline=None, database=None)
@given(TREES)
def test_any_arithmetic_agrees_with_python(tree):
    assert Expression(tree[0], VALUES)(VALUES) == tree[1]


TOKENS = ["a", "mode", "0", "-1.5", "'x'", *"+-*/%<(),[]", "**", "==", " in ", " and ", "sqrt", "min", "\0"]


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(st.lists(st.sampled_from(TOKENS), max_size=7).map("".join))
def test_any_text_gives_a_value_or_a_known_error(text):
    with contextlib.suppress(ExpressionError, ArithmeticError):
        assert isinstance(Expression(text, VALUES)(VALUES), bool | int | float | str)
