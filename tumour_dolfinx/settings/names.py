"""Which names a user may give to a parameter, a species or a variable."""

import keyword
import unicodedata
from collections.abc import Iterable

from .fields import NORMAL_SPEED, PAPERS_FIELDS
from .formula import CONSTANTS, FUNCTIONS
from .quantity import PLACE, SIZES

_LONGEST = 40
_IN_FORMULAS = {*PLACE, *SIZES, "t", "outer", "π", *CONSTANTS, *FUNCTIONS}
# A species is also a field of frames, an attribute of states, and part of a column's name.
_OF_RESULTS = {
    *(field.name for field in (*PAPERS_FIELDS, NORMAL_SPEED)),
    *"boundary_pressure mesh boundary measures species frame plot".split(),
}
_OF_THE_TUMOUR = (
    *"t volume area centroid_x centroid_y centroid_z".split(),
    *"mean_boundary_pressure parts cavities".split(),
)
AT_A_WALL = "contact_area", "wall_force"
_OF_THE_SOLVER = "dofs min_quality step remeshes volume_defect normal_defect curvature_defect"
_OF_SWEEPS = "status folder message warnings"


def tumour_columns(species: Iterable[str], has_wall: bool = True) -> list[str]:
    """Those of the history that describe the tumour, besides the variables."""
    return [*_OF_THE_TUMOUR, *AT_A_WALL * has_wall, *(f"mean_{name}" for name in species)]


def is_column(name: str, species: Iterable[str]) -> bool:
    """Whether a history or a sweep's table may have it without any variable."""
    own = [*tumour_columns(species), *_OF_THE_SOLVER.split(), *_OF_SWEEPS.split()]
    return name.removesuffix("_error") in own


def complaint_about(name: object, is_species: bool) -> str | None:
    """What is wrong with the name, as the rest of a sentence."""
    if not (isinstance(name, str) and name.isidentifier()) or name[0] == "_" or "π" in name[1:]:
        return "is not a name. Use letters, digits and _, with a letter first."
    if name != (plain := unicodedata.normalize("NFKC", name)):
        return f"has a letter that formulas read as another. Write it as {plain}."
    if len(name) > _LONGEST:
        return f"is too long: a name has at most {_LONGEST} characters."
    reserved = name in _IN_FORMULAS or keyword.iskeyword(name) or "π" in name
    if reserved or (is_species and name in _OF_RESULTS):
        return f"is a reserved name. Choose another, such as {name.replace('π', 'pi')}1."
    return None
