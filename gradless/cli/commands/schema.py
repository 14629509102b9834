"""`gradless schema`."""

import json


def schema() -> None:
    """Print the run file's JSON Schema, for editors."""
    from gradless_schemas.runfile import RunFile

    print(json.dumps(RunFile.model_json_schema(), indent=1))
