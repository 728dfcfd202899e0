import copy
import json

import pytest
from jsonschema import Draft7Validator

from brt_planner import ScenarioError, parse_scenario
from support import CONFIG, document

SCHEMA = json.loads((CONFIG / "scenario.schema.json").read_text())
NAMES = sorted(path.stem for path in CONFIG.glob("*.yaml"))


def loads(values):
    try:
        parse_scenario(values)
    except ScenarioError:
        return False
    return True


def maps(value, path=()):
    """The path of every map in a document, with the first entry standing for a list."""
    if isinstance(value, dict):
        yield path
        for key, child in value.items():
            yield from maps(child, (*path, key))
    elif isinstance(value, list):
        yield from maps(value[0], (*path, 0))


def at(value, path):
    return at(value[path[0]], path[1:]) if path else value


@pytest.mark.parametrize("name", NAMES)
def test_the_schema_and_the_loader_agree_on_keys_and_types(name):
    Draft7Validator.check_schema(SCHEMA)
    validator, original = Draft7Validator(SCHEMA), document(name)
    assert validator.is_valid(original)
    for path in maps(original):
        for key in [*at(original, path), "surplus"]:
            changed = copy.deepcopy(original)
            at(changed, path)[key] = [["wrong"]]
            assert not validator.is_valid(changed), (path, key)
            assert not loads(changed), (path, key)
            del at(changed, path)[key]
            # Only the loader knows that a goal must have some width in every state.
            if path[:2] not in (("goal", "radii"), ("goal", "std")) and "a" not in path:
                assert validator.is_valid(changed) == loads(changed), (path, key)


@pytest.mark.parametrize("section", ["", "model", "goal", "start", "limits", "risk", "growth"])
def test_the_schema_lists_every_key_that_the_loader_knows(section):
    with pytest.raises(ScenarioError) as error:
        parse_scenario(document("starter", **{f"{section}__qqq".lstrip("_"): 1}))
    listed = SCHEMA["properties"][section] if section else SCHEMA
    assert set(str(error.value).partition("choose from ")[2].split(", ")) == set(
        listed["properties"]
    )
