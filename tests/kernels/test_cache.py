"""The cache of compiled kernels."""

import pytest

from lcfem.kernels.library import build


@pytest.mark.parametrize("damage", ["empty", "cut short", "text", "another library"])
def test_a_damaged_file_is_compiled_again(damage, tmp_path, monkeypatch):
    """Each stage has a cache of its own, since a process never loads a second library from one path."""
    sources = [f"double times(double x) {{ return {factor} * x; }}" for factor in (2, 3)]
    files = []
    for number, source in enumerate(sources):
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / str(number)))
        build(source)
        files += (tmp_path / str(number)).rglob("*.so")
    good, other = (file.read_bytes() for file in files)
    damaged = tmp_path / "damaged" / files[0].relative_to(tmp_path / "0")
    damaged.parent.mkdir(parents=True)
    damaged.write_bytes({"empty": b"", "cut short": good[:2000], "text": b"hello", "another library": other}[damage])
    damaged.with_suffix(".sha256").write_bytes(files[0].with_suffix(".sha256").read_bytes())
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "damaged"))
    assert build(sources[0]).bind("times")(5) == 10


def test_kernels_need_no_symbol_of_python(tmp_path, monkeypatch):
    """Apple's linker refuses a library with undefined symbols, as this flag makes GNU's do."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("CC", "cc -Wl,--no-undefined")
    assert build("double root(double x) { return __builtin_cbrt(x); }").bind("root")(27) == pytest.approx(3)
    assert len(list(tmp_path.rglob("*.so"))) == 1
