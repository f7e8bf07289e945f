#pragma once

#include <array>
#include <filesystem>
#include <findgf/solver.hpp>
#include <functional>

/// From a device to transmission, density and current. Energies are in eV, temperatures in K.
namespace findgf::transport {

/// Entries from 0, in any order; repeated ones add. With no rows it stands for the default of its role.
struct SparseMatrix {
  Index row_count = 0;
  Index col_count = 0;
  std::vector<Index> rows{};
  std::vector<Index> cols{};
  std::vector<Complex> values{};
  std::string origin{};  ///< a file's name, for messages

  void add(Index row, Index col, Complex value) {
    rows.push_back(row);
    cols.push_back(col);
    values.push_back(value);
  }
};

/// A periodic half-line of cells with m orbitals each.
struct Lead {
  std::string name{};
  SparseMatrix h00{};       ///< one cell
  SparseMatrix h01{};       ///< a cell to the next one, away from the device
  SparseMatrix coupling{};  ///< the device to the first cell, n × m
  SparseMatrix s00{};       ///< the same three blocks of the overlap: identity, zero and zero by default
  SparseMatrix s01{};
  SparseMatrix coupling_overlap{};
  double mu = 0;
  double temperature = 300;
};

struct Device {
  SparseMatrix hamiltonian{};
  SparseMatrix overlap{};  ///< the identity by default
  std::vector<Lead> leads{};
  std::vector<std::array<double, 3>> positions{};  ///< of the orbitals, for pictures; may be empty
};

/// Elastic dephasing: Σr = strength · diag(Gr) and Σ< = strength · diag(G<).
struct Dephasing {
  double strength = 0;  ///< eV²; 0 for a ballistic run
  double tolerance = 1e-8;
  int max_iterations = 500;
};

struct Observables {
  bool transmission = true;
  bool dos = true;
  bool density = true;
  bool current = true;
  bool bond_current = true;
  bool ldos = false;  ///< this and the next hold a number for each energy and orbital
  bool spectral_density = false;
};

/// What a device file says.
struct Job {
  Device device{};
  std::vector<double> energies{};
  Dephasing dephasing{};
  Observables observables{};
  double spin_degeneracy = 2;
  std::vector<std::string> notes{};  ///< on how the files were understood
  /// If true, the device's H and S are this rank's share, of full shape: the ranks' shares add up to the
  /// whole. Its positions then follow those of the rank before, and its results are shares too. The rest is
  /// alike on all ranks.
  bool is_share = false;
};

struct Progress {
  int done = 0;  ///< energies, the resumed ones included
  int resumed = 0;
  int total = 0;
};

struct RunOptions {
  /// The folder for results and checkpoints, which all ranks must see. If empty, nothing is written.
  std::filesystem::path output{};
  bool resume = false;
  int energy_groups = 0;  ///< 0: as many as memory allows
  Options solver{};
  /// Called now and then on the first rank. Returning false ends the sweep with Failure::stopped.
  std::function<bool(const Progress&)> progress{};
};

/// As in results.h5, row-major. What was not asked for is empty, and so are integrals over one energy.
struct Results {
  std::vector<double> energy;
  std::vector<double> transmission;  ///< energy × to × from
  std::vector<double> dos;
  std::vector<double> density;
  std::vector<double> current;
  std::vector<Index> bond_from;
  std::vector<Index> bond_to;
  std::vector<double> bond_current;
  std::vector<double> ldos;  ///< energy × orbital; this and the next only if there is no output folder
  std::vector<double> spectral_density;

  /// From the first lead to all others at the mean chemical potential, if the energies reach it; in S.
  std::optional<double> conductance;
  /// The worst sum of the leads' currents at one energy, over the largest current at any.
  std::optional<double> conservation_error;
  int energies_resumed = 0;
  int energy_groups = 0;
  std::vector<std::string> warnings;
  std::vector<std::string> notes;  ///< on what was done to the input, and on the output folder
  /// For a job in shares, the arrays over orbitals have those from this one on, and the bonds follow those of
  /// the rank before.
  Index first_orbital = 0;
};

/// An effective-mass device with hard walls, and a lead at each end of the first axis.
struct Grid {
  std::vector<int> shape{};
  double spacing = 1;  ///< nm
  double effective_mass = 1;
  std::vector<double> potential{};  ///< the last axis fastest; empty for none
};
FINDGF_EXPORT Device make_device(const Grid& grid);

/// Reads a device file on the first rank, and gives the job to all. Collective.
FINDGF_EXPORT Job read_job(MPI_Comm comm, const std::filesystem::path& file);
/// The same in shares, so that no rank holds the whole device. One that cannot fit in `memory_limit` bytes a
/// rank is refused before it is built; 0 stands for available_memory(). Collective.
FINDGF_EXPORT Job read_job_share(MPI_Comm comm, const std::filesystem::path& file,
                                 std::int64_t memory_limit = 0);

/// Every rank gives the same job, or its share of it, and gets the results. Collective.
FINDGF_EXPORT Results run(MPI_Comm comm, const Job& job, const RunOptions& options = {});

}  // namespace findgf::transport
