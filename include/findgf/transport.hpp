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

/// Has findgf choose its own energies for the density and the currents.
struct Integration {
  double tolerance = 1e-5;  ///< of each integral, relative to its own largest entry
  int max_points = 50000;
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
  /// With this, `energies` serve only the spectra, and may be empty. Without, integrals use the trapezoid
  /// rule.
  std::optional<Integration> integration{};
};

struct Progress {
  int done = 0;  ///< points, the resumed ones included
  int resumed = 0;
  int total = 0;  ///< so far: an integration adds to it as it goes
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

/// How the integrals of a job with an Integration came about.
struct IntegrationReport {
  int points = 0;                        ///< all that were solved
  double error = 0;                      ///< the worst integral's, relative to its largest entry
  std::vector<Complex> contour;          ///< the points off the real axis
  std::vector<double> energy;            ///< those on it, sorted
  std::vector<double> current_spectrum;  ///< energy × lead, in A/eV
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

  /// From the first lead to all others at the mean chemical potential, if the energies reach it; in S. It is
  /// the coherent part at 0 K.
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
  std::optional<IntegrationReport> integration;
  /// With an Integration and the current: the same at the first lead's temperature, and with scattering.
  std::optional<double> linear_conductance;
};

/// An effective-mass device with hard walls, and a lead at each end of the first axis.
struct Grid {
  std::vector<int> shape{};
  double spacing = 1;  ///< nm
  double effective_mass = 1;
  std::vector<double> potential{};  ///< the last axis fastest; empty for none; infinity is a wall
};
FINDGF_EXPORT Device make_device(const Grid& grid);

/// Reads a device file on the first rank, and gives the job to all. Collective.
FINDGF_EXPORT Job read_job(MPI_Comm comm, const std::filesystem::path& file);
/// The same in shares, so that no rank holds the whole device. One that cannot fit in `memory_limit` bytes a
/// rank is refused before it is built; 0 stands for available_memory(). Collective.
FINDGF_EXPORT Job read_job_share(MPI_Comm comm, const std::filesystem::path& file,
                                 std::int64_t memory_limit = 0);

/// Every rank gives the same job, or its share of it, and gets the results. A job with no energies gets the
/// default Integration. Collective.
FINDGF_EXPORT Results run(MPI_Comm comm, const Job& job, const RunOptions& options = {});

/// A job that is set up once and then run many times, as in a self-consistent loop. It keeps its groups of
/// ranks, its analysis and, as far as memory allows, the solutions of leads that stay the same.
///
/// Every call is collective, the destructor too. After an Error it is still usable.
class FINDGF_EXPORT Calculator {
 public:
  /// Keeps no reference to the job. Its energies only say how many groups are of use; none stands for many.
  Calculator(MPI_Comm comm, const Job& job, const RunOptions& options = {});
  Calculator(Calculator&&) noexcept;
  Calculator& operator=(Calculator&&) noexcept;
  Calculator(const Calculator&) = delete;
  Calculator& operator=(const Calculator&) = delete;
  ~Calculator();

  /// Adds (Uᵢ + Uⱼ)/2 · Sᵢⱼ to the job's H, in place of any earlier potential. `on_orbitals` has the device's
  /// U, laid out like Results::density; empty stands for 0. `on_leads` is empty, or has for each lead one
  /// value, or one for each orbital of its cell.
  void set_potential(std::span<const double> on_orbitals,
                     const std::vector<std::vector<double>>& on_leads = {});
  /// One for each lead.
  void set_chemical_potentials(std::span<const double> mu);

  /// What run() would give for the job with these energies. They may be empty if it has an Integration.
  Results evaluate(std::span<const double> energies = {});

 private:
  class Implementation;
  std::unique_ptr<Implementation> implementation_;
};

/// e²/h, in S.
inline constexpr double conductance_unit = 3.874045865e-5;

}  // namespace findgf::transport
