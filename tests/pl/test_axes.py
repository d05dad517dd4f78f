import pytest

from tissuestat.pl._axes import length_label, with_unit


@pytest.mark.parametrize(("power", "label"), [(1, "a (µm)"), (2, "a (µm²)"), (-2, "a (per µm²)"), (0, "a")])
def test_a_label_gets_the_unit_only_if_it_is_known(power, label):
    assert with_unit("a", {"unit": "µm"}, power) == label
    assert with_unit("a", {}, power) == "a"


def test_a_length_has_three_digits_and_no_exponent():
    assert [length_label(1234.5, {"unit": "µm"}), length_label(0.12345, {})] == ["1230 µm", "0.123"]
