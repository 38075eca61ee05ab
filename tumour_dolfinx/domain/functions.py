"""A solution's fields as DOLFINx functions."""

from collections.abc import Mapping, Sequence

from dolfinx import fem

from ..arrays import Floats
from ..settings.fields import POSITION, Field
from ..settings.limits import Limits
from .domain import Domain


class Functions:
    """The functions of one mesh. Each step overwrites them."""

    def __init__(self, domain: Domain, fields: Sequence[Field]) -> None:
        self.domain, self.fields = domain, [field for field in fields if field is not POSITION]
        self.by_name: dict[str, fem.Function] = {
            field.name: domain.region(field).function(field.name, field.vector)
            for field in self.fields
        }
        self.by_name["boundary_pressure"] = domain.boundary.function("pressure")
        self._shown: tuple[object, int] = None, 0
        self._uncut: dict[str, Floats] = {}

    def show(self, values: Mapping[str, Floats]) -> None:
        """Move the mesh and fill the functions, unless that has been done. Collective."""
        domain = self.domain
        if values is self._shown[0] and domain.bulk.moves == self._shown[1]:
            for name, whole in self._uncut.items():
                self.by_name[name].x.array[:] = whole
            self._uncut = {}
            return
        domain.move_to(values["position"])
        shown = domain.without_slide(values)
        for field in self.fields:
            domain.region(field).assign(self.by_name[field.name], shown[field.name])
        pressure = values["pressure"].take(domain.trace)
        domain.boundary.assign(self.by_name["boundary_pressure"], pressure)
        self._shown, self._uncut = (values, domain.bulk.moves), {}

    def cut_off(self, limits: Mapping[str, Limits]) -> None:
        """Until the next `show`, let the species be as users see them."""
        for name in limits.keys() & self.by_name.keys() - {"pressure"}:
            array = self.by_name[name].x.array
            array[:] = limits[name].shown(self._uncut.setdefault(name, array.copy()))
