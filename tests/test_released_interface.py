"""Whatever release 0.1.0 offered stays as it was. Anything optional may be added."""

import json
from pathlib import Path

import interface
import pytest

RELEASED = json.loads(Path(__file__).with_name("released_interface.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def today():
    return interface.describe()


@pytest.mark.parametrize(("part", "name"), [(part, name) for part, names in RELEASED.items() for name in names])
def test_a_released_name_keeps_its_arguments_and_defaults(today, part, name):
    then, now = RELEASED[part][name], today[part][name]
    assert {argument: now.get(argument) for argument in then} == then
    assert [argument for argument in now if argument not in then and now[argument].endswith("required")] == []
