#!/bin/bash
# UNTESTED ON A CLUSTER: adapt the resources and the environment to your site.
# Submit it again to go on after the time limit.
#SBATCH --job-name=proxnewton
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120

# Load an environment with DOLFINx 0.11 and proxnewton here, such as: spack env activate fenicsx

# Both folders must be on a file system that all nodes see.
export PROXNEWTON_CACHE=$SLURM_SUBMIT_DIR/.proxnewton-cache
output=$SLURM_SUBMIT_DIR/results

resume=()
if [ -f "$output/checkpoint.proxnewton" ]; then resume=(--resume); fi

srun python -m app.solve paper --levels 7 --no-plots --output "$output" "${resume[@]}"
