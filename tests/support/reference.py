"""The tables of docs/run-file.md, from the models. Run this file to write them again."""

import json
import typing
from pathlib import Path

from pydantic import BaseModel

from gradless_schemas import methods
from gradless_schemas.runfile import RunFile
from gradless_schemas.sensors.common import SensorTable

PAGE = Path(__file__).parents[2] / "docs" / "run-file.md"
MARK = "<!-- What follows is generated: python tests/support/reference.py -->\n"
# Keys that many tables share stand once, under these titles.
SHARED = {SensorTable: "Every sensor", methods.DescentSettings: "The paper's method and its baselines"}
PLAIN = {float: "number", int: "integer", str: "text", bool: "boolean", typing.Any: "any"}


class Reference:
    def __init__(self):
        self.titles = {}
        self.sections = {}
        self.visit(RunFile, "Top level")

    def visit(self, model, path):
        """The link to the model's section, which is written on the first visit."""
        if model not in self.titles:
            base = next((base for base in SHARED if base is not model and issubclass(model, base)), None)
            also = f" It also has [the shared keys]{self.visit(base, path)}." if base else ""
            tag, path = self.tag(model), path.replace("write.NAME.read_back", "read")  # one table serves both
            self.titles[model] = SHARED.get(model) or (path if model is RunFile else tag or f"`{path}`")
            self.sections[model] = ""
            place = "" if model is RunFile else (tag or "sensor") if path.endswith("sensor") else tag or path
            rows = [
                self.row(field.alias or name, field, place)
                for name, field in model.model_fields.items()
                if field.description and not (base and repr(base.model_fields.get(name)) == repr(field))
            ]
            where = f"In `{path}`" + (f', with `{"name" if path == "method" else "type"} = "{tag}"`' if tag else "")
            about = f"{where}. " * bool(tag or model in SHARED) + " ".join(model.__doc__.split()) + also
            table = "| Key | Type | Default | Meaning |\n|---|---|---|---|\n" + "".join(rows)
            self.sections[model] = f"### {self.titles[model]}\n\n{about}\n\n{table}"
        title = self.titles[model].lower().replace(" ", "-")
        return f"(#{''.join(letter for letter in title if letter.isalnum() or letter in '-_')})"

    @staticmethod
    def tag(model):
        for key in ("type", "name"):
            if (field := model.model_fields.get(key)) and typing.get_origin(field.annotation) is typing.Literal:
                return typing.get_args(field.annotation)[0]
        return None

    def row(self, key, field, place):
        default = "required" if field.is_required() else f"`{json.dumps(field.default)}`" if _shown(field) else ""
        kind = self.kind(field.annotation, f"{place}.{key}".lstrip("."))
        meaning = " ".join(field.description.split()).replace("|", "\\|").replace("*", "\\*")
        return f"| `{key}` | {kind} | {default} | {meaning} |\n"

    def kind(self, annotation, path):
        origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
        if origin is typing.Annotated:
            return self.kind(parts[0], path)
        if origin is typing.Literal:
            return ", ".join(f"`{json.dumps(part)}`" for part in parts)
        if origin in (typing.Union, type(int | str)):
            return " or ".join(self.kind(part, path) for part in parts if part is not type(None))
        if origin is dict:
            return f"by name: {self.kind(parts[1], f'{path}.NAME')}"
        if origin in (list, tuple):
            return f"{'list' if origin is list else 'pair'} of {self.kind(parts[0], path)}"
        if issubclass(annotation, BaseModel):
            name = annotation.__name__.lower()
            link = self.visit(annotation, name if name == "secret" else path)
            return f"[{self.tag(annotation) or (name if name == 'secret' else 'table')}]{link}"
        return PLAIN[annotation]


def _shown(field):
    return not field.default_factory and field.default not in (None, [], {})


def page():
    return PAGE.read_text("utf-8").partition(MARK)[0] + MARK + "\n" + "\n".join(Reference().sections.values())


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
