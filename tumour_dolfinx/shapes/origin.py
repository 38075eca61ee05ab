"""The file that a run's coordinates refer to. It passes from run to run with their frames."""

import json
import math
import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..files import PROGRAM
from .space import Space

TAG = f"{PROGRAM}_origin"  # in the field data of a frame's file
_FRAME_FILE = re.compile(r"(?:bulk|boundary)(_in_file_units)?_\d{5,}\.vtu")


@dataclass(frozen=True)
class Origin:
    """Model coordinates are those of `file`, times `scale`. A built-in shape has no origin."""

    scale: float
    file: Path | None
    space: Space | None  # None if the run's release did not record it

    def table(self) -> dict[str, Any]:
        """As plain data, for the summary, the checkpoints and `Frame.origin`."""
        file, space = self.file and str(self.file), self.space and self.space.table()
        return {"scale": self.scale, "file": file, "space": space}

    @classmethod
    def of_table(cls, table: Mapping[str, Any] | None) -> "Origin | None":
        if table is None:
            return None
        scale, file, space = float(table["scale"]), table["file"], table["space"]
        if not 0 < scale < math.inf:
            raise ValueError("the scale of its origin is not a positive number")
        return cls(scale, file and Path(file), space and Space.of_table(space))

    def tag(self) -> str:
        """A frame's file may be passed on alone, and a scan's path may name the patient."""
        return json.dumps(replace(self, file=None).table())

    @classmethod
    def of_summary(cls, summary: Mapping[str, Any], folder: Path | None) -> "Origin | None":
        if "origin" in summary:
            return cls.of_table(summary["origin"])
        file = None
        if folder is not None:
            with suppress(OSError, ValueError, KeyError, TypeError):
                file = tomllib.loads((folder / "case.toml").read_text("utf-8-sig"))["shape"]["file"]
        return cls.of_old_run(summary["notes"], summary["scale"], file)

    @classmethod
    def of_old_run(cls, notes: Iterable[str], scale: float, file: str | None) -> "Origin | None":
        """From what formats 1 and 2 store."""
        space = Space.of_notes(notes)
        return cls(scale, Path(file) if file else None, space) if space or file else None

    @classmethod
    def of_frame_file(cls, path: Path) -> "Origin | None":
        """Of a frame that lies in its run's folder, with the scale of its own coordinates."""
        path = path.resolve()
        if path.parent.name == "frames" and (found := _FRAME_FILE.fullmatch(path.name)):
            with suppress(OSError, ValueError, KeyError, TypeError):
                summary = json.loads((path.parents[1] / "summary.json").read_bytes())
                if summary["program"] == PROGRAM:
                    origin = cls.of_summary(summary, path.parents[1])
                    return replace(origin, scale=1.0) if origin and found[1] else origin
        return None
