"""JSON schemas of campaign and machine files, with which an editor completes and checks their keys."""

import json
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from tuner.campaign.schema import CampaignSpec
from tuner.machine.model import Machine


class _Generator(GenerateJsonSchema):
    """As lenient as the tuner: a number stands for its digits, and an empty key is a key not given."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def str_schema(self, schema: core_schema.StringSchema) -> JsonSchemaValue:
        return {"type": ["string", "number"]}

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        given = super().default_schema(schema)
        default = given.pop("default", None)
        choices = given["anyOf"] if list(given) == ["anyOf"] else [given]
        described: JsonSchemaValue = {
            "anyOf": [*(choice for choice in choices if choice != {"type": "null"}), {"type": "null"}]
        }
        return described | ({"default": default} if isinstance(default, str | int | float) else {})


def campaign_schema() -> str:
    schema, machine = CampaignSpec.model_json_schema(schema_generator=_Generator), _machine()
    schema["$defs"] |= machine.pop("$defs") | {"Machine": machine}
    schema["properties"]["machine"] = {"anyOf": [{"type": ["string", "null"]}, {"$ref": "#/$defs/Machine"}]}
    return _as_text(schema, "pretune campaign")


def machine_schema() -> str:
    return _as_text(_machine(), "pretune machine")


def _machine() -> JsonSchemaValue:
    schema = Machine.model_json_schema(schema_generator=_Generator)
    del schema["required"]  # what a file leaves out comes from its base, the host or the cluster
    return schema


def _as_text(schema: JsonSchemaValue, title: str) -> str:
    return json.dumps({"$schema": _Generator.schema_dialect, **schema, "title": title}, indent=1) + "\n"
