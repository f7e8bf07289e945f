import os
import subprocess
import sys


def run_on_three_ranks(script):
    # os.environ lacks what MPI has added to this process's.
    environment = os.environ | {"OMPI_MCA_mpi_yield_when_idle": "1"}
    subprocess.run(
        ["mpirun", "-n", "3", sys.executable, "-m", "mpi4py", script], check=True, timeout=300, env=environment
    )
