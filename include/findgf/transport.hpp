#pragma once

#include <array>
#include <filesystem>
#include <findgf/solver.hpp>
#include <functional>
#include <limits>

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
  /// If the model is periodic across the current: for each entry, the lattice vector R of its column, in
  /// H(k) = Σ H(R) exp(2πi k·R). Both R and −R are given.
  std::vector<std::array<int, 2>> cells{};
  /// If the device has flavours: for each entry, the one that it belongs to, or −1 for all.
  std::vector<int> flavours{};

  void add(Index row, Index col, Complex value) {
    rows.push_back(row);
    cols.push_back(col);
    values.push_back(value);
  }
};

/// From and to along each axis, in nm, with both ends. A grid's node i is at i · spacing.
struct Box {
  static constexpr std::array whole{-std::numeric_limits<double>::infinity(),
                                    std::numeric_limits<double>::infinity()};
  std::array<std::array<double, 2>, 3> axes{whole, whole, whole};
};

/// A periodic half-line of cells with m orbitals each, or a contact without bands.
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
  std::vector<double> mu_sweep{};  ///< if any, each takes the place of `mu` in turn
  /// In a Bogoliubov–de Gennes model, the name of the lead whose electrons these are the holes of. Its mu is
  /// then minus that lead's, in a sweep too, and its temperature the same.
  std::string holes_of{};
  double eta = 0;  ///< the spectra take this lead at E + i·eta

  /// A contact without bands has none of the matrices. It lies on these orbitals, or else on those in the
  /// box.
  std::vector<Index> orbitals{};
  Box box{};
  double broadening = 0;  ///< Γ, for Σr = −iΓ/2 on each of them at all energies
  /// In place of that: Σr on its orbitals, row-major, at an energy on the real axis or above it. A box's
  /// orbitals are in ascending order. Any thread of any rank may call it, but one at a time.
  std::function<std::vector<Complex>(Complex energy)> self_energy{};
  /// Where that function's Γ is not smooth. If there are any, Γ must be 0 below the lowest.
  std::vector<double> band_edges{};
  std::optional<double> offset{};  ///< Poisson's equation then holds U = mu + offset on such a contact
};

/// One lead for each block of a conservation law, named "name.0", "name.1" and so on. A basis has its block's
/// orthonormal columns, and together they span the lead's cell.
FINDGF_EXPORT std::vector<Lead> split_lead(const Lead& lead, std::span<const SparseMatrix> bases);

/// A spin or a valley: electrons with an H of their own, which do not turn into the others.
struct Flavour {
  double weight = 1;     ///< in all sums: ½ for a spin, and a valley's degeneracy
  double free_mass = 1;  ///< along the device's free directions, in electron masses; their geometric mean
};

struct Device {
  SparseMatrix hamiltonian{};
  SparseMatrix overlap{};  ///< the identity by default
  std::vector<Lead> leads{};
  std::vector<std::array<double, 3>> positions{};  ///< of the orbitals, in nm; may be empty
  std::vector<Flavour> flavours{};                 ///< none stands for one
  bool is_spin_polarised = false;  ///< the flavours are spin up and down, and need not be given
  /// Directions of free motion that H lacks. The density and the currents are for each nm of each.
  int free_dimensions = 0;
  double free_spacing = 1;  ///< a site's extent along those, in nm, over which a phonon's coupling is local
  double node_volume = 0;   ///< of a grid, in nm³; a phonon's deformation potential needs it
  double eta = 0;           ///< the spectra take the device at E + i·eta
  /// A fixed Σr that no reservoir feeds, such as an absorbing wall. Every rank gives all of it.
  SparseMatrix self_energy{};
  /// The lattice vectors across the current, in nm, along which Poisson's mesh is periodic. One of zeros
  /// stands for none.
  std::vector<std::array<double, 3>> lattice{};
  int modes = 0;         ///< this and the next as make_device() sets them for a grid with modes
  Index slice_size = 0;  ///< in nodes
};

/// In units of the two reciprocal lattice vectors across the current.
struct KPoint {
  std::array<double, 2> k{};
  double weight = 1;  ///< relative to the others'
};
/// k = (j + ½)/n − ½ in each direction, with the second fastest.
FINDGF_EXPORT std::vector<KPoint> kpoint_mesh(int first, int second = 1);

/// A mode with local coupling.
struct Phonon {
  double energy = 0;    ///< ħω; 0 for an elastic mode
  double strength = 0;  ///< D, in eV²
  double temperature = 300;
  /// On a grid, this and the next may stand for the strength: in eV for an elastic mode, and else in eV/nm.
  std::optional<double> deformation_potential{};
  std::optional<double> mass_density{};    ///< kg/m³
  std::optional<double> sound_velocity{};  ///< m/s; for an elastic mode
  std::string valleys = "same";            ///< or "other": the flavours that it scatters into
};

/// The self-consistent Born iteration of the energies that phonons join.
struct Born {
  double tolerance = 1e-6;  ///< on the relative change of G, and on the conservation of current
  int max_iterations = 500;
};

/// Elastic dephasing: Σr = strength · diag(Gr) and Σ< = strength · diag(G<).
struct Dephasing {
  double strength = 0;  ///< eV²; 0 for a ballistic run
  double tolerance = 1e-8;
  int max_iterations = 500;
};

/// Each has the name of its dataset or its key in the report; see docs/results.md.
struct Observables {
  bool transmission = true;
  bool dos = true;
  bool density = true;
  bool current = true;
  bool bond_current = true;
  bool ldos = false;  ///< this and the next hold a number for each energy and orbital
  bool spectral_density = false;
  bool shot_noise = false;
  bool transmission_k = false;
  bool reflection = false;
  bool bulk_transmission = false;
  bool lead_dos = false;
  int eigenvalues = 0;  ///< how many of each transmission
  bool heat_current = false;
  bool thermoelectric = false;
  /// Whether the first five were chosen too, so that one that cannot be given is worth a warning.
  bool are_chosen = false;
  bool density_matrix = false;  ///< this and the next bring the density with them
  bool energy_density_matrix = false;
  bool lead_ldos = false;  ///< this and the next hold numbers for each energy and lead
  bool link_transmission = false;
  bool by_kpoint = false;       ///< results.h5 also gets the spectra of each spin and k-point
  bool valley_density = false;  ///< it brings the density matrix with it
};

/// Has findgf choose its own energies for the density and the currents.
struct Integration {
  double tolerance = 1e-5;  ///< of each integral, relative to its own largest entry
  int max_points = 50000;
};

/// A band minimum with its masses along the grid's axes, and then along its free directions.
struct Valley {
  std::array<double, 3> mass{1, 1, 1};
  double degeneracy = 1;
};

/// What it sets overrides the regions before it.
struct Region {
  Box box{};
  std::optional<double> doping{};  ///< in cm⁻³, donors positive
  std::optional<double> permittivity{};
  std::optional<bool> insulator{};            ///< a hard wall with no doping
  std::vector<std::array<double, 3>> mass{};  ///< if any, one for each valley, along the grid's axes
  std::optional<double> band_offset{};        ///< is added to the grid's potential
  std::optional<double> donors{};  ///< on each orbital. It and the permittivity are all that atoms take
};

/// An effective-mass device with hard walls, and a lead at each end of the first axis.
struct Grid {
  std::vector<int> shape{};
  double spacing = 1;  ///< nm
  double effective_mass = 1;
  std::vector<double> potential{};  ///< the last axis fastest; empty for none; infinity is a wall
  int free_dimensions = 0;
  std::vector<Valley> valleys{};   ///< if any, in place of `effective_mass`
  std::vector<double> spacings{};  ///< if any, one for each axis, in place of `spacing`
  std::vector<Region> regions{};   ///< those of a Poisson come after these
  /// How many of each slice's and valley's lowest modes the grid is solved in; 0 for real space.
  int modes = 0;
  static constexpr int automatic = -1;  ///< as many as the integration's tolerance needs
};
FINDGF_EXPORT Device make_device(const Grid& grid);

/// Boxes with no electrons, where U = offset − voltage.
struct Gate {
  struct Part {
    Box box{};
    double offset = 0;
  };
  std::string name{};
  std::vector<Part> parts{};
  double voltage = 0;
  std::vector<double> voltage_sweep{};  ///< if any, each takes the place of `voltage` in turn
};

/// The voltages at which a device is solved.
struct Bias {
  std::vector<double> voltages{};  ///< of the gates
  std::vector<double> mu{};        ///< of the leads
};

/// Makes the electrons' electrostatic energy U, which adds to H, consistent with their density.
struct Poisson {
  /// With no shape, the device is one of atoms, and the equation gets a mesh of its own.
  ///
  /// Its potential, and the tables here, have a value for each node. If the job is in shares, rank r of p
  /// gives those from r·n/p to before (r + 1)·n/p, rounded down. Those here may also have one for all.
  Grid grid{};
  std::vector<double> permittivity{1.0};
  std::vector<double> doping{0.0};
  std::vector<Region> regions{};
  std::vector<Gate> gates{};
  double tolerance = 1e-5;  ///< on the change of U, in eV
  int max_iterations = 40;  ///< of one attempt at a bias
  /// If set, this takes the place of the grid's Poisson equation, for any device. It gives the next U for the
  /// density that the present one has led to; all three are laid out like Results::density. Each lead takes
  /// the mean U of the orbitals that it touches. It is called on all ranks.
  std::function<std::vector<double>(std::span<const double> density, std::span<const double> potential,
                                    const Bias& bias)>
      electrostatics{};

  // For atoms:
  double spacing = 0.2;  ///< of the mesh, in nm
  Box box{};             ///< of the mesh; an end that is infinite is chosen
  /// The electrons on each neutral orbital. If empty, they are those that fill it to the first lead's gap.
  std::vector<double> neutral{};
};
/// The grid's device, without electrons in its insulators and gates.
FINDGF_EXPORT Device make_device(const Poisson& poisson);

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
  std::vector<KPoint> kpoints{};  ///< none stands for k = 0
  std::vector<Phonon> phonons{};
  Born born{};
  std::optional<Poisson> poisson{};
  /// What the k-points' weights are scaled to add up to. It is below 1 if they stand for a part of the zone.
  double kpoints_total = 1;
  std::vector<std::string> warnings{};  ///< from whatever has made the job; every run repeats them
  /// If there are any, the DOS of every kind and the links are of these orbitals alone.
  std::vector<Index> listed_orbitals{};
};

struct Progress {
  int done = 0;  ///< points, the resumed ones included
  int resumed = 0;
  int total = 0;  ///< so far: an integration adds to it as it goes
  // The loops around those points. Each counts from 1, and is 0 if the job has no such loop.
  int bias_point = 0;
  int bias_points = 0;
  int poisson_iteration = 0;
  int born_iteration = 0;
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

/// How a self-consistent loop has ended.
struct Convergence {
  int iterations = 0;
  int resumed = 0;   ///< of those
  double error = 0;  ///< the last change: in eV for U, and else relative
  bool is_reached = true;
};

/// The current of the first lead against the first swept gate, with all other voltages fixed.
struct TransferCurve {
  std::vector<int> points;  ///< its converged ones, among Results::bias_points
  double on_current = 0;    ///< the largest size; this and the next in A
  double off_current = 0;
  std::optional<double> swing;  ///< the steepest between two points, in mV a decade
  /// Where the steepest tangent of the current meets 0, in V; if the curve reaches beyond its exponential
  /// part.
  std::optional<double> threshold{};
  std::optional<double> dibl{};  ///< in mV/V, against the curve with the least bias on the leads
};

/// What a warning is about. Later releases add to these, and a warning's wording may change.
enum class Concern {
  unknown,        ///< it comes from a checkpoint that has only its text
  idle_lead,      ///< a lead can carry nothing
  unavailable,    ///< an observable that was asked for cannot be given
  singular,       ///< an energy had to be moved or broadened
  lost_digits,    ///< near a bound state, a band edge or a flat band
  negative_dos,   ///< from an overlap with the leads, or from lost digits
  occupation,     ///< the leads do not settle how far some states are filled
  conservation,   ///< the leads' currents do not cancel
  energy_grid,    ///< the energies are too few or too short for the integrals
  tolerance,      ///< an integral misses it
  not_neutral,    ///< an end of the device
  not_converged,  ///< a bias point
  input,          ///< one of Job::warnings
  branch,         ///< a bias point may have another solution than the one given
  modes,          ///< too few of them
};
/// As it is spelt above, and in report.json.
FINDGF_EXPORT const char* name_of(Concern concern);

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
  std::vector<double> ldos;  ///< energy × orbital; this and the next may be left to the output folder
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

  std::vector<double> transmission_spin;         ///< spin × energy × to × from
  std::vector<double> dos_spin;                  ///< spin × energy
  std::vector<double> transmission_k;            ///< k-point × energy × to × from
  std::vector<double> transmission_eigenvalues;  ///< energy × to × from × count
  std::vector<double> shot_noise;                ///< energy × to × from
  std::vector<double> reflection;                ///< energy × lead, as are the next two
  std::vector<double> bulk_transmission;
  std::vector<double> lead_dos;

  // With phonons:
  std::optional<Convergence> born;
  std::vector<double> heat_current;     ///< from each lead into the device, in W; also if asked for
  std::vector<double> lattice_power;    ///< given to the lattice at each orbital, in W
  std::vector<double> planes;           ///< places along the device
  std::vector<double> current_profile;  ///< energy × plane, in A/eV

  // With a Poisson, or a sweep:
  Bias bias;
  std::optional<Convergence> poisson;
  std::vector<double> potential;
  /// With a sweep, the results of each combination: the gates' voltages in order and then the leads' mu, the
  /// last fastest. Only what they have in common is then set here.
  std::vector<Results> bias_points;
  std::vector<TransferCurve> transfer_curves;

  std::vector<Concern> warning_codes;  ///< one for each of the warnings
  /// These two are the observable `thermoelectric`: in V/K, and in W/K with no current flowing.
  std::optional<double> seebeck;
  std::optional<double> thermal_conductance;

  /// These two are flavour × part × entry, where the parts are the real and the imaginary one.
  std::vector<double> density_matrix;
  std::vector<double> energy_density_matrix;
  /// Their entries: the diagonal, and the upper triangle of H and S with the zeros that were given. The
  /// entry (col, row) of the opposite cell is the conjugate. In shares they follow those of the rank before.
  std::vector<Index> entry_row;
  std::vector<Index> entry_col;
  std::vector<Index> entry_cell;  ///< entry × 2

  std::vector<double> lead_ldos;  ///< energy × lead × orbital; this and the next are left as ldos is
  std::vector<double> link_transmission;  ///< energy × lead × link
  /// A link is a bond at one lattice vector. In shares they follow those of the rank before.
  std::vector<Index> link_from;
  std::vector<Index> link_to;
  std::vector<Index> link_cell;  ///< link × 2

  std::vector<double> valley_density;  ///< flavour × orbital
  // With findgf's own Poisson equation. Charges are in units of e.
  std::vector<double> net_charge;
  std::vector<double> gate_charge;
  std::vector<double> band_edge;  ///< this and the next two on a grid
  std::vector<double> concentration;
  std::vector<double> valley_concentration;
  std::vector<double> mesh_potential;  ///< for atoms: x × y × z. Of shares, the first rank has all
  std::array<std::vector<double>, 3> mesh_axes;  ///< where its nodes lie

  // With Grid::modes.
  std::vector<double> modes;     ///< of each valley; 0 for real space
  std::vector<double> subbands;  ///< valley × slice × the lowest three
  std::optional<double> mode_error;
};

/// Reads a device file on the first rank, and gives the job to all. Collective.
FINDGF_EXPORT Job read_job(MPI_Comm comm, const std::filesystem::path& file);
/// The same in shares, so that no rank holds the whole device. One that cannot fit in `memory_limit` bytes a
/// rank is refused before it is built; 0 stands for available_memory(). Collective.
FINDGF_EXPORT Job read_job_share(MPI_Comm comm, const std::filesystem::path& file,
                                 std::int64_t memory_limit = 0);

/// Writes folder/device.toml and the files that it names, and returns its path. The job must be whole, with
/// no electrostatics of the host's. For one process.
FINDGF_EXPORT std::filesystem::path save_device(const Job& job, const std::filesystem::path& folder);
/// The same for a job whose device is make_device(grid), which is then saved as that grid.
FINDGF_EXPORT std::filesystem::path save_device(const Job& job, const Grid& grid,
                                                const std::filesystem::path& folder);

/// Every rank gives the same job, or its share of it, and gets the results. A job with no energies gets the
/// default Integration, whose tolerance is 1e-3 with phonons. A bias point at which Poisson's loop does not
/// converge is no Error: see Results::poisson. Collective.
FINDGF_EXPORT Results run(MPI_Comm comm, const Job& job, const RunOptions& options = {});

/// What the checkpoints in an output folder hold, of any job. It changes whenever a run saves more.
struct StoredWork {
  std::int64_t points = 0;
  std::int64_t states = 0;      ///< of loops, and of finished bias points
  std::int64_t iterations = 0;  ///< that those loops have made
};
/// For one process, with no MPI. A run may be under way there.
FINDGF_EXPORT StoredWork stored_work(const std::filesystem::path& output);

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

  /// For a job without a Poisson. Adds (Uᵢ + Uⱼ)/2 · Sᵢⱼ to the job's H, in place of any earlier potential.
  /// `on_orbitals` has the device's U, laid out like Results::density; empty stands for 0. `on_leads` is
  /// empty, or has for each lead one value, or one for each orbital of its cell.
  void set_potential(std::span<const double> on_orbitals,
                     const std::vector<std::vector<double>>& on_leads = {});
  /// For a job without a Poisson. Takes the place of the device's H, and a potential stays on top of it. It
  /// is whole or a share as the job's was, and may have values only where that H had, for each cell and spin.
  /// A zero counts as a value if the job wants a density matrix. If that H and all else were real, this must
  /// be real too.
  void set_hamiltonian(const SparseMatrix& hamiltonian);
  /// One for each lead. With holes, that of a normal lead's first block sets those of its others.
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
