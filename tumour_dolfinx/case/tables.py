"""Turn the tables of a case file into the objects that they mirror, and back."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import MISSING, fields
from typing import Any

from ..settings.checks import Checks, nearest
from ..settings.maps import WallFile
from ..settings.model import Model
from ..settings.numerics import Numerics
from ..settings.schedule import Run

_UNWRITTEN = {
    "Q": "was a Python function, which cannot be written here",
    "save_every": "is not set, so about ten frames are saved",
    "save_at": "is not set",
    "until": "is not set",
    "wall": "is not set",
}


def from_table[T: (Model, Numerics, Run)](kind: type[T], table: Mapping[str, Any]) -> T:
    """A `Model`, `Numerics` or `Run` from its table. A value of None counts as left out."""
    with Checks(kind.__name__.lower()) as check:
        names = [field.name for field in fields(kind)]
        known = check.keys(table, names)
        values = {key: value for key, value in known.items() if value is not None}
        misspelt = {nearest(key, names) for key in table if key not in names}
        for field in fields(kind):
            required = field.default is MISSING and field.default_factory is MISSING
            if required and field.name not in values:
                if field.name not in misspelt:
                    check.fail(field.name, f"is missing. Add it to [{check.table}].")
                values[field.name] = 1.0  # a stand-in, so that the other keys get checked
        built = kind(**values)
    return built


def to_table(settings: Model | Numerics | Run) -> dict[str, Any]:
    """Every key with its value, as plain data. None stands for what a file cannot say."""
    table = {field.name: getattr(settings, field.name) for field in fields(settings)}
    if isinstance(settings, Model):
        table["species"] = {name: species.table() for name, species in settings.species.items()}
        table["variables"] = {name: one.table() for name, one in settings.variables.items()}
        table["doses"] = [dose.table() for dose in settings.doses]
        table["maps"] = {name: one.table() for name, one in settings.maps.items()}
        if isinstance(settings.wall, WallFile):
            table["wall"] = settings.wall.table()
    return {key: None if callable(value) else deepcopy(value) for key, value in table.items()}


def to_toml(tables: Mapping[str, Mapping[str, Any]]) -> str:
    """The text of a case file, with a comment in place of each None."""
    import tomli_w

    sections = []
    for name, table in tables.items():
        comments = [
            f"# {key} {_UNWRITTEN.get(key, 'is left to the solver')}"
            for key, value in table.items()
            if value is None
        ]
        if name == "shape" and not table.keys() & {"radii", "radius", "file", "formula"}:
            comments.append("# The shape was made in Python, and cannot be written here")
        values = {key: value for key, value in table.items() if value is not None and value != {}}
        values = {key: value for key, value in values.items() if (key, value) != ("doses", [])}
        text = tomli_w.dumps({name: values}).removeprefix(f"[{name}]\n")
        sections.append("\n".join([f"[{name}]", *comments, text]))
    return "\n".join(sections)
