# shellcheck shell=bash
# What the scripts in this folder share. They work from any directory.

set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
build=${FINDGF_BUILD:-$root/build}
cores=$(getconf _NPROCESSORS_ONLN)

# An active conda environment with an MPI of its own, as environment.yml makes, stands in for Debian's packages.
if [[ -n ${CONDA_PREFIX:-} && -x $CONDA_PREFIX/bin/mpicxx ]]; then
  conda=$CONDA_PREFIX
  export CMAKE_PREFIX_PATH=$conda
fi
# The one that sees the packages installed below.
python=${PYTHON:-$(command -v "${conda:-/usr}/bin/python3" || echo python3)}
export PYTHONDONTWRITEBYTECODE=1
if [[ $(id -u) == 0 ]]; then
  export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
fi
export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe

# Installs the Debian packages that are missing. Where it cannot, it lists them and goes on.
need() {
  local missing=() package as_root=(env DEBIAN_FRONTEND=noninteractive)
  [[ -z ${conda:-} ]] || return 0
  for package in "$@"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  [[ $(id -u) == 0 ]] || as_root=(sudo "${as_root[@]}")
  if command -v apt-get >/dev/null && command -v "${as_root[0]}" >/dev/null; then
    echo "Installing ${missing[*]}"
    "${as_root[@]}" apt-get update -qq || true
    "${as_root[@]}" apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null && return 0
  fi
  echo "findgf needs these Debian packages, or their equivalents on this system: ${missing[*]}" >&2
}

need_basics() {
  need g++ gfortran make cmake pkg-config openmpi-bin libopenmpi-dev libscalapack-openmpi-dev libopenblas-dev \
    libmetis-dev libhwy-dev libboost-serialization-dev libboost-program-options-dev libhdf5-dev \
    libtomlplusplus-dev nlohmann-json3-dev libfmt-dev libfast-float-dev zlib1g-dev \
    python3 python3-scipy python3-h5py python3-matplotlib "$@"
}

# Takes CMake's options.
build_findgf() {
  cmake -S "$root" -B "$build" --log-level=WARNING "$@"
  cmake --build "$build" --parallel "$((cores < 8 ? cores : 8))"
}

build_benchmark() {
  need_basics libmumps-dev
  build_findgf -DFINDGF_BENCHMARKS=ON >/dev/null
}

# Makes a new virtual environment over the system's NumPy, SciPy and mpi4py.
new_environment() {
  need python3-venv python3-dev python3-mpi4py python3-pytest
  "$python" -m venv --clear --system-site-packages "$1"
}

# Kwant is a peer for tests and benchmarks only. Debian's sequential MUMPS gives it its fast back end.
install_kwant() {
  local environment=$1 source
  need libmumps-seq-dev libmumps-scotch-dev
  if "$environment/bin/python" -c 'import sys; sys.exit(sys.version_info < (3, 12))'; then
    "$environment/bin/pip" install --quiet kwant
    return
  fi
  source=$(mktemp -d)
  "$environment/bin/pip" install --quiet 'numpy<2' 'cython<3' tinyarray wheel
  "$environment/bin/pip" download --quiet --no-deps --no-build-isolation --dest "$source" kwant==1.4.4
  tar -xf "$source"/kwant-*.tar.gz -C "$source" --strip-components=1
  # The C files that it comes with do not compile with Python 3.11.
  find "$source" -name '*.pyx' -exec touch {} +
  (cd "$source" && "$environment/bin/python" setup.py --cython build -j "$cores") >"$source/log" 2>&1 ||
    { tail -40 "$source/log" >&2 && return 1; }
  "$environment/bin/pip" install --quiet --no-build-isolation "$source"
  rm -rf "$source"
}

# It keeps the NumPy that the system's SciPy and h5py were built for.
install_sisl() {
  "$1/bin/pip" install --quiet sisl netCDF4 "numpy==$("$1/bin/python" -c 'import numpy; print(numpy.__version__)')"
}

conda_manager() {
  command -v micromamba || command -v mamba || command -v conda || { echo "This needs micromamba, mamba or conda." >&2 && false; }
}

# Takes a folder and packages.
from_conda_forge() {
  local manager
  manager=$(conda_manager)
  [[ -d $1/conda-meta ]] || "$manager" create --quiet --yes --prefix "$1" --channel conda-forge "${@:2}" >/dev/null
}
