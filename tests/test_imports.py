"""The graph of imports, with the local and the type-only ones."""

from graphlib import TopologicalSorter

import grimp


def test_no_modules_import_each_other_in_a_circle():
    """`make lint` checks the folders, but not a circle through a package's own `__init__`."""
    graph = grimp.build_graph("tumour_dolfinx", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("tumour_dolfinx.stepping.step") < order.index("tumour_dolfinx")
