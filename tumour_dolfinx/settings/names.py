"""Which names a user may give to a parameter or a species."""

import keyword
import unicodedata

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
