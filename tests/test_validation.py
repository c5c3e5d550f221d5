import pytest
from validation import CHECKS


@pytest.mark.parametrize("name", CHECKS)
def test_known_answer(name, tmp_path):
    rows = list(CHECKS[name](tmp_path))
    assert rows
    assert [row for row in rows if not abs(row.found - row.expected) <= row.allowed] == []
