"""Formulas and units."""

import math

import numpy as np
import pytest
from cells import approx
from hypothesis import given
from hypothesis import strategies as st

from lcfem import InputError
from lcfem.case.values import Values

POINT = np.array([[0.3, -0.7, 1.1]])


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        *((f"1{blank}{name}", "m", 1e-6) for name in ("um", "µm", "μm", "micron") for blank in ("", " ", "\xa0")),
        ("77.7 mPa s", "Pa s", 0.0777),
        ("77.7 mPa.s", "Pa s", 0.0777),
        ("0.1 mJ/m2", "J/m^2", 1e-4),
        ("77.7 mPa·s", "Pa s", 0.0777),
        ("77.7 cP", "Pa s", 0.0777),
        ("6.2e-7 dyn", "N", 6.2e-12),
        ("10 µJ/m²", "J/m^2", 1e-5),
        ("1e-5 J m^-2", "J/m^2", 1e-5),
        ("2^3 nm", "m", 8e-9),
        ("−2**2", "", -4),
        ("gap / 2 um", "", 2),
        ("gap/2 + 1e-6", "m", 3e-6),
        ("1 / (2 * f)", "s", 5e-4),
        ("T", "s", 3),
        ("2 * lambda", "m", 1e-6),
        ("5°", "deg", 5),
        ("pi/2 * rad", "deg", 90),
        ("10 * sin(30 deg)", "deg", 5),
        ("(1 < 2 < 3) + (not 1) - (0 or 2)", "", 0),
    ],
)
def test_quantities(text, unit, expected):
    values = Values({"gap": "4 um", "f": "1 kHz", "T": 3, "lambda": "500 nm"})
    assert values.number("key", text, unit) == approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("2*V * sin(2*pi*1000*t)", "V"),
        ("2*V * x / 5e-6", "V"),
        ("x < 2e-6 and z > 1*um", ""),
        ("90 * z / um", "deg"),
        ("2 * sin(t / ms)", "V"),
        ("where(t < 3 ms, 2, 0) + 1 V", "V"),
        ("2 * z / um + 1", "V"),
    ],
)
def test_plain_numbers_may_stand_for_any_dimension(text, unit):
    assert np.isfinite(Values({}).field("key", text, unit)(POINT)).all()


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("3 ms", "m", "is in s, and must be in m"),
        ("3 deg", "s", "is an angle"),
        ("x < 2*ms", "", "compares something in m and something in s"),
        ("sin(2*um)", "", "argument of sin"),
        ("90 * z / ms", "deg", "must be an angle"),
        ("5 + 3*deg", "deg", "give each its unit"),
        ("2 uum", "m", "did you mean 'um'"),
        ("sqr(2)", "", "did you mean 'sqrt'"),
        ("1,5 um", "m", "with a point"),
        ("2 x", "", r"missing \*"),
        ("where(1, 2)", "", "takes 3"),
        ("9^9^9^9", "", "inf"),
        ("1+" * 1000 + "1", "", "limit is 2000"),
        ("-" * 150 + "1", "", "more than 100"),
        ("(" * 500 + "1" + ")" * 500, "", "more than 100"),
        *(
            (code, "", "")
            for code in ("__import__('os')", "x.real", "[1][0]", "lambda: 1", "1 if 1 else 2", "(y := 1)", "sin(*x)")
        ),
    ],
)
def test_mistakes(text, unit, message):
    with pytest.raises(InputError, match=f"^key: .*{message}"):
        Values({}).field("key", text, unit)(POINT)


ANGLES = {"th": "pi/4", "plain": math.pi / 4, "turn": "45 deg", "pre": 88, "share": "th / 90 deg", "right": "180/2 deg"}
#: What a release has read rightly. Each value is worked out by hand, and must never change.
RELEASED = [
    *(
        (f"6 V * {angle} / {right}", "V", 3)
        for angle in ("th", "plain", "turn", "atan(1)", "(pi/4)", "pi/4", "radians(45)", repr(math.pi / 4))
        for right in ("(90 deg)", "90 deg", "90°", "(90*deg)", "(pi/2 rad)")
    ),
    ("6 * plain / 90 deg", "V", 3),
    ("6 V * share", "V", 3),
    ("1 V + 4 V * plain / 10 deg", "V", 19),
    ("2 um * (1 + plain / 90 deg)", "m", 3e-6),
    ("2 V * exp(-(plain / 9 deg)^2 / 25)", "V", 2 / math.e),
    ("2 V * 2^(plain / 9 deg)", "V", 64),
    ("plain / 10 deg > 4", "", 1),
    ("th / 100 mrad", "", 2.5 * math.pi),
    ("30 * th / 90 deg", "deg", 15),
    ("30 * plain / (90 deg)", "deg", 15),
    ("30 * turn / 90 deg", "deg", 15),
    ("30 deg * turn / 90 deg", "deg", 15),
    ("plain / 1 deg", "deg", 45),
    ("sin(pi * plain / (90 deg))", "", 1),
    ("right", "deg", 90),
    ("pre/2 deg", "deg", 44),
    ("360/16 deg", "deg", 22.5),
    ("sin(th / (90 deg) * 180/2 deg)", "", math.sqrt(0.5)),
    ("1/60 deg", "deg", 1 / 60),
    ("57.29577951308232 * atan(1) / 3 deg", "deg", 15),
    ("180/2 deg", "", math.pi / 2),
    ("turn < pre/2 deg", "", 0),
    ("2 V * pre/2 deg / (pi/2)", "V", 88 / 90),
    ("2 V * sin(2*pi + pre/2 deg)", "V", 2 * math.sin(math.radians(44))),
    ("6 V * plain / 90 deg * sin(right)", "V", 3),
    ("(2 um)^(1/3)*(3 um)^(1/3)*(4 um)^(1/3)", "m", 24 ** (1 / 3) * 1e-6),
    *((f"((2 um)^(1/{n}))^{n}", "m", 2e-6) for n in (3, 7, 17, 23)),
    ("(2 um)^(1/pi) * (2 um)^(1 - 1/pi)", "m", 2e-6),
]


@pytest.mark.parametrize(("text", "unit", "expected"), RELEASED)
def test_released_formulas_keep_their_values(text, unit, expected):
    values = Values(ANGLES)
    assert (values.number("key", text, unit), values.warnings) == (approx(expected, rel=1e-13), [])


@pytest.mark.parametrize(
    ("text", "kept", "remark"),
    [
        ("30 * plain / 90 deg", 15, "is read as 30*plain/(90 deg)"),
        ("pre/10 deg", 8.8, "is read as (pre/10) deg"),
        ("30 deg * th / (90 deg)", math.radians(15), "a plain number of degrees"),
    ],
)
def test_an_angle_that_has_two_readings_gets_a_warning(text, kept, remark):
    values = Values(ANGLES)
    assert values.number("key", text, "deg") == approx(kept)
    assert remark in values.warnings[0]


@pytest.mark.parametrize("text", ["65 mPa s", "0.065 Pa.s", "65 s", "(1/2) s", "65 mPa*s", "65 mPa·s"])
def test_a_definition_that_hides_a_unit_is_named(text):
    with pytest.raises(InputError, match="the definition s hides the unit s"):
        Values({"s": "2 um"}).number("key", text, "Pa s")


def test_definitions_cannot_loop_or_blow_up():
    with pytest.raises(InputError, match="a -> b -> a"):
        Values({"a": "b", "b": "a + 1"})
    doubling = {"a0": "1 um"} | {f"a{k}": "+".join([f"a{k - 1}"] * 3) for k in range(1, 25)}
    assert Values(doubling).number("key", "a24", "m") == approx(3**24 * 1e-6)


def _joined(parts):
    operations = {"+": float.__add__, "-": float.__sub__, "*": float.__mul__, "<": lambda a, b: float(a < b)}
    (left, a), sign, (right, b) = parts
    return f"({left}) {sign} ({right})", operations[sign](a, b)


EXPRESSIONS = st.recursive(
    st.floats(-9, 9).map(lambda v: (repr(v), v))
    | st.sampled_from([("x", 0.3), ("y", -0.7), ("t", 2.0), ("pi", math.pi)]),
    lambda inner: (
        st.tuples(inner, st.sampled_from("+-*<"), inner).map(_joined)
        | inner.map(lambda e: (f"abs({e[0]})", abs(e[1])))
        | st.tuples(inner, inner).map(lambda e: (f"max({e[0][0]}, {e[1][0]})", max(e[0][1], e[1][1])))
    ),
    max_leaves=12,
)


@given(EXPRESSIONS)
def test_formulas_agree_with_python(expression):
    assert Values({}).field("key", expression[0], "")(POINT, 2.0)[0] == expression[1]


PIECES = [*"xt12.e+-*/^%(),<=> '\"_[]\\µ°", "um", "deg", "V", "sin", "where", " and ", " not ", "**", "a"]


@given(st.text(max_size=20) | st.lists(st.sampled_from(PIECES), max_size=9).map("".join))
def test_any_text_gives_a_finite_number_or_an_input_error(text):
    try:
        outcome = np.isfinite(Values({"a": "2 um"}).field("key", text, "m")(POINT)).all()
    except InputError as error:
        outcome = str(error).startswith("key: ")
    assert outcome


@pytest.mark.parametrize(
    ("text", "jumps"),
    [
        ("sign(sin(2*pi*t + 1e-3))", [0.5 - 1e-3 / 2 / np.pi]),
        ("t % 0.4", [0.4, 0.8]),
        ("floor(2*t) * sin(t)", [0.5]),
        ("abs(t - 0.5)", []),
    ],
)
def test_jumps_of_a_formula_are_found(text, jumps):
    assert Values({}).field("key", text, "").jumps(POINT[0], 0.9) == approx(jumps, abs=1e-15)
