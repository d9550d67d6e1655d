import json

import pytest
from jsonschema import Draft202012Validator

from solvers.common.yamlfile import read_yaml
from tests.support import ROOT
from tests.support.campaigns import tune
from tuner.campaign.editor_schema import campaign_schema, machine_schema

CAMPAIGN, MACHINE = (Draft202012Validator(json.loads(make())) for make in (campaign_schema, machine_schema))


@pytest.mark.parametrize(
    ("validator", "folder"), [(CAMPAIGN, "campaigns"), (MACHINE, "tuner/machine/sites")], ids=range(2)
)
def test_every_shipped_file_fits_its_schema(validator, folder):
    validator.check_schema(validator.schema)
    paths = list((ROOT / folder).glob("*.yaml"))
    assert paths
    for path in paths:
        validator.validate(read_yaml(path).data)


def test_the_short_forms_fit_the_schema():
    CAMPAIGN.validate(
        {
            "name": 2026,
            "machine": {"base": "archer2", "modules": "castep", "sbatch_flags": "-v", "max_time": "1h"},
            "workload": {"command": "a", "files": "b", "time": "(c)", "options": {"d": 1}, "timeout": 9},
            "knobs": {"x": 1, "y": [1, "a"], "z": {"min": 1, "max": 2}, "w": {"values": 3}},
            "budget": None,
        }
    )


@pytest.mark.parametrize(
    "keys", [{"knbos": {}}, {"objective": "speed"}, {"knobs": {"x": {"mx": 1}}}, {"machine": {"acount": "a"}}]
)
def test_a_mistake_does_not(keys):
    assert not CAMPAIGN.is_valid({"workload": {"command": "a"}, **keys})


@pytest.mark.parametrize("kind", ["campaign", "machine"])
def test_the_shipped_schema_is_the_one_that_tune_prints(tmp_path, kind):
    shipped = ROOT / f"campaigns/{kind}.schema.json"
    printed = tune("schema", kind, cwd=tmp_path).stdout
    assert json.loads(shipped.read_text()) == json.loads(printed), f"run: tune schema {kind} > {shipped}"
