import pytest

from tissuestat._core.messages import import_extra


@pytest.mark.parametrize("module", ["not_here", "not_here.part"])
def test_a_missing_extra_is_named(module):
    with pytest.raises(ImportError, match=r"`data` extra.*pip install not_here`"):
        import_extra(module, "data")


def test_a_broken_extra_is_not_called_missing(tmp_path, monkeypatch):
    (tmp_path / "mismatched.py").write_text("import json.moved_away")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ImportError, match=r"installed but fails to import.*json\.moved_away"):
        import_extra("mismatched", "data")
