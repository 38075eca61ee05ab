"""A case whose keys a study sets to one value after another."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..settings.checks import Checks, shown
from ..settings.maps import Loaded
from ..shapes.shape import Shape
from .case import Case, case_of
from .overrides import apply_overrides, copied, set_key
from .toml_file import read_tables

type CaseLike = str | os.PathLike[str] | Mapping[str, Any]


class Template:
    """Paths in it are relative to `folder`: that of the case file, or else the working one."""

    def __init__(self, case: CaseLike, overrides: Iterable[str] = ()) -> None:
        if isinstance(case, Mapping):
            tables, self.folder = dict(case), Path.cwd()
        elif isinstance(case, str | os.PathLike):
            tables, self.folder = read_tables(case), Path(case).absolute().parent
        else:
            raise InputError(
                f"case must be the path of a case file, or a dictionary of its tables, not "
                f"{shown(case)}."
            )
        self.tables = apply_overrides(tables, overrides)
        self._shapes: dict[str, Shape] = {}
        self._files: dict[str, dict[str, Loaded]] = {}

    def case(self, values: Mapping[str, Any]) -> Case:
        """With values for keys such as "model.beta". A file or a shape's formula is read once."""
        tables = copied(self.tables)
        with Checks() as check:
            for key, value in values.items():
                set_key(tables, key, value, check)
        shape = repr(tables.get("shape"))
        # Of a shape's keys, only these bear on how the files of maps and walls are read.
        own = tables["shape"] if isinstance(tables.get("shape"), dict) else {}
        known = self._files.setdefault(repr([own.get("file"), own.get("spacing")]), {})
        case = case_of(tables, self.folder, shape=self._shapes.get(shape), known=known.values())
        for key, one in case.model.files.items():
            known |= {repr([key, one.reading]): one.loaded} if one.loaded else {}
        if tables["shape"].keys() & {"file", "formula"}:
            self._shapes[shape] = case.shape
        return case
