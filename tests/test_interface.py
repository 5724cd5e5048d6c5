"""Programs keep working: whatever a release offered is still there, and is called the same way."""

import json

import pytest

from tests import interface

RELEASED = json.loads(interface.RELEASED.read_text())
NAMES = interface.python_names()


@pytest.mark.parametrize("name", RELEASED["python"])
def test_a_released_name_takes_its_released_arguments(name):
    before, now = RELEASED["python"][name], NAMES[name]
    by_position = [parameter for parameter in before if not parameter.startswith("*")]
    assert now[: len(by_position)] == by_position
    assert set(before) <= set(now)
    if name.endswith("()"):
        assert now == before, "a longer tuple would break programs that unpack it"
    elif name[0].islower() and not name.split(".")[-1].isupper() or name.startswith("RP"):
        assert all("=" in parameter for parameter in set(now) - set(before))


@pytest.mark.parametrize("command", RELEASED["command"])
def test_a_released_command_has_its_released_flags(command):
    assert set(RELEASED["command"][command]) <= set(interface.flags()[command])
