"""Time fixed steps of the paper's spheroid, as the baselines do. Prints one JSON line."""

import argparse
import json
import resource
import time

import tumour_dolfinx as td

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--mesh", help="a mesh of the spheroid; without it, one is made")
parser.add_argument("--mesh-size", type=float)
parser.add_argument("--scheme", default="published")
parser.add_argument("--steps", type=int, default=100)
parser.add_argument("--tau", type=float, default=1e-3)
parser.add_argument("--remesh", action="store_true", help="then time a remesh too")
args = parser.parse_args()

numerics = td.Numerics(scheme=args.scheme, mesh_size=args.mesh_size, order=2, step=args.tau)
shape = td.Ellipsoid(0.5, 0.5, 1.0, mesh=args.mesh)
simulation = td.Simulation(td.Model(alpha=10, beta=1, Q=1.5), shape, numerics)

# The first fifth is left out, as in the NGSolve baseline: the guesses have no past yet.
warm_up = args.steps // 5
for _ in simulation.steps(end=warm_up * args.tau):
    pass
counts_before, start = simulation.solver_counts(), time.perf_counter()
for _ in simulation.steps(end=args.steps * args.tau):
    pass
seconds = (time.perf_counter() - start) / (args.steps - warm_up)

iterations = {
    name: round((count - counts_before[name][1]) / (solves - counts_before[name][0]), 2)
    for name, (solves, count) in simulation.solver_counts().items()
    if solves > counts_before[name][0]
}
peak = simulation.comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)
found = {name: simulation.state.measures[name] for name in ("t", "volume", "area", "dofs")}
found |= {"seconds_per_step": seconds, "peak": peak, "iterations": iterations}
if args.remesh:
    # The first remesh of a process also loads the meshers.
    td.Simulation(simulation.model, td.Ball(1.0), td.Numerics(tolerance=1e-2)).remesh()
    start = time.perf_counter()
    simulation.remesh()
    found["remesh_per_dof"] = (time.perf_counter() - start) / simulation.state.measures["dofs"]
if simulation.comm.rank == 0:
    print(json.dumps(found))
simulation.close()
