#!/bin/bash
# A template that has NOT been run on a cluster. Submit it with `sbatch examples/cluster.slurm`
# from a folder that holds case.toml. When time is up, submit it again: it goes on where it stopped.
#SBATCH --job-name=tumour
#SBATCH --ntasks=16
#SBATCH --time=04:00:00
# SIGTERM five minutes before the limit makes the run save a checkpoint and exit with status 3.
#SBATCH --signal=TERM@300

# Activate an environment whose DOLFINx is built on the cluster's own MPI, for example:
# module load fenics-dolfinx/0.11 && source ~/tumour-env/bin/activate

# Without --mpi, srun may start copies that know nothing of each other. pmi2 suits MPICH and the
# binary wheel; write pmix for Open MPI. `srun --mpi=list` shows what the cluster has.
mpi=${SLURM_MPI_TYPE:-pmi2}

output=results/cluster
if compgen -G "$output/checkpoints/*.npz" > /dev/null; then
    srun --mpi="$mpi" tumour-dolfinx resume "$output"
else
    srun --mpi="$mpi" tumour-dolfinx run case.toml --output "$output"
fi
# A script starts in the same way: srun --mpi="$mpi" python examples/spheroid.py
