"""What was released stays: names, arguments, model components, flags and output fields."""

import json
from pathlib import Path

import pytest

from tests.surface import surface

RELEASES = sorted((Path(__file__).parent / "data").glob("release_*.json"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_released_is_gone_and_no_released_call_needs_more(release):
    released, now = set(json.loads(release.read_text())), set(surface())
    required = {entry for entry in released | now if entry.startswith("required: ")}
    old_default = {entry for entry in released if "formulation" in entry and entry.endswith(("= basic", "= 'basic'"))}
    assert sorted(released - now - required - old_default) == []  # CHANGELOG.md has the upgrade step
    old_calls = {entry.split("(")[0] for entry in released}
    assert [entry for entry in required - released if entry.split()[1].split("(")[0] in old_calls] == []
