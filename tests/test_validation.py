import pytest
from validation import CHECKS

#: In `make test`, the README's test checks the digits of the paper's first experiment.
LONG = ("papers_experiments", "optical_methods")


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.long] * (name in LONG)) for name in CHECKS])
def test_known_answer(name, tmp_path):
    rows = list(CHECKS[name](tmp_path))
    assert rows
    assert [row for row in rows if not abs(row.found - row.expected) <= row.allowed] == []
