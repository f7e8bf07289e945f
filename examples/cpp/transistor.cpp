// A host code: a ballistic double-gate transistor, by a self-consistent Schrödinger–Poisson loop.
//
//   mpirun -n 4 transistor [ranks for each energy]
//
// The ranks split into groups that take different energies, and a group shares the rows of its matrix. The
// device is uniform in its third direction. Lengths are in nm and energies in eV.

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <findgf/solver.hpp>
#include <numbers>
#include <numeric>

namespace {

using findgf::Complex;
using findgf::Index;
using std::numbers::pi;
using Field = std::vector<double>;  // on the nodes, x·height + y

constexpr int length = 44;
constexpr int height = 5;
constexpr int nodes = length * height;
constexpr double spacing = 0.5;
constexpr double kinetic = 0.0381 / 0.3;  // ħ²/2m
constexpr double hopping = kinetic / (spacing * spacing);
constexpr double kt = 0.02585;
constexpr double donors = 0.05;                               // nm⁻³, in source and drain
constexpr double coulomb = 18.095 / 11.7;                     // e²/ε of silicon
constexpr double gate_coupling = 3.9 / 11.7 * spacing / 1.0;  // through 1 nm of oxide
constexpr double gate_offset = 0.1;
constexpr double drain_voltage = 0.2;
constexpr int energies = 180;
constexpr double lowest_energy = -0.4;
constexpr double energy_step = 0.004;

bool is_gated(int node) {
  return std::abs(node / height * 2 - (length - 1)) < 20;
}

/// Entries in any order; those at one position add.
struct Matrix {
  std::vector<Index> rows;
  std::vector<Index> cols;
  std::vector<Complex> values;

  void add(Index row, Index col, Complex value) {
    rows.push_back(row);
    cols.push_back(col);
    values.push_back(value);
  }
  [[nodiscard]] findgf::Coordinates at() const { return {rows, cols}; }
};

template <class Visit>
void each_neighbour(int node, Visit visit) {
  if (node >= height) visit(node - height);
  if (node + height < nodes) visit(node + height);
  if (node % height > 0) visit(node - 1);
  if (node % height + 1 < height) visit(node + 1);
}

/// Electrons per nm of the third direction in a state at `energy` above the chemical potential, with spin.
double supply(double energy) {
  constexpr double step = 0.02;
  double sum = 0;
  for (int k = 0; k < 150; ++k)
    sum += step / (1 + std::exp((energy + kinetic * std::pow((k + 0.5) * step, 2)) / kt));
  return 2 * sum / pi;
}

/// The self-energy of a lead at a flat `potential`, between two nodes of its end slice.
Complex lead_self_energy(double energy, double potential, int y, int other_y) {
  Complex sum = 0;
  for (int mode = 1; mode <= height; ++mode) {
    const double k = pi * mode / (height + 1);
    // A little scattering in the leads smooths their band edges for the energy grid.
    const Complex x =
        (Complex(energy, energy_step) - potential - 4 * hopping + 2 * hopping * std::cos(k)) / (2 * hopping);
    const Complex surface = x - std::sqrt(x - 1.0) * std::sqrt(x + 1.0);
    sum += hopping * surface * 2.0 * std::sin(k * (y + 1)) * std::sin(k * (other_y + 1)) / (height + 1.0);
  }
  return sum;
}

/// The Schrödinger half: from a potential to the electron density and the current.
class Electrons {
 public:
  Electrons(MPI_Comm group, int group_number, int groups) : group_number_(group_number), groups_(groups) {
    int rank = 0;
    int ranks = 0;
    MPI_Comm_rank(group, &rank);
    MPI_Comm_size(group, &ranks);
    first_ = nodes * rank / ranks;
    end_ = nodes * (rank + 1) / ranks;
    assemble(0, Field(nodes));
    solver_ = std::make_unique<findgf::Solver>(
        group, findgf::Structure{nodes, 0, a_.at(), sigma_.at(), findgf::Entries::listed, a_.at()});
  }

  /// `currents` are in µA/µm, from each slice to the next.
  void find(const Field& potential, Field& density, std::vector<double>& currents) {
    density.assign(nodes, 0);
    currents.assign(length - 1, 0);
    std::vector<Complex> gless(a_.values.size());
    for (int k = group_number_; k < energies; k += groups_) {
      assemble(lowest_energy + k * energy_step, potential);
      solver_->factor(a_.values, findgf::Symmetry::symmetric);
      solver_->lesser(sigma_.values, gless, findgf::Symmetry::skew_hermitian);
      for (std::size_t e = 0; e < nearest_entries_; ++e) {
        const Index row = a_.rows[e];
        if (a_.cols[e] == row) density[row] += energy_step * gless[e].imag() / (2 * pi * spacing * spacing);
        if (a_.cols[e] == row + height)
          currents[row / height] += energy_step * 2 * hopping * gless[e].real() * 38740;
      }
    }
    MPI_Allreduce(MPI_IN_PLACE, density.data(), nodes, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    MPI_Allreduce(MPI_IN_PLACE, currents.data(), length - 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
  }

 private:
  /// This rank's rows of A = E − H − Σr and of Σ<, always in the same order.
  void assemble(double energy, const Field& potential) {
    a_ = sigma_ = {};
    for (int node = first_; node < end_; ++node) {
      a_.add(node, node, energy - 4 * hopping - potential[node]);
      each_neighbour(node, [&](int other) { a_.add(node, other, hopping); });
    }
    nearest_entries_ = a_.values.size();
    for (const auto& [slice, mu] : {std::pair(0, 0.0), std::pair(nodes - height, -drain_voltage)}) {
      const double filling = supply(energy - mu);
      for (int node = std::max(first_, slice); node < std::min(end_, slice + height); ++node) {
        for (int y = 0; y < height; ++y) {
          const Complex lead = lead_self_energy(energy, potential[slice + height / 2], node - slice, y);
          a_.add(node, slice + y, -lead);
          sigma_.add(node, slice + y, {0, -2 * lead.imag() * filling});
        }
      }
    }
  }

  int group_number_;
  int groups_;
  int first_ = 0;
  int end_ = 0;
  Matrix a_;
  Matrix sigma_;
  std::size_t nearest_entries_ = 0;  // of A, before the leads'
  std::unique_ptr<findgf::Solver> solver_;
};

/// The Poisson half: one Newton step, taking the density to follow the potential as in equilibrium. Its
/// matrix is small, so each rank solves it alone.
Field newton_step(const Field& potential, const Field& density, double gate_voltage) {
  Matrix jacobian;
  Matrix residual;
  std::vector<Index> all;
  for (int node = 0; node < nodes; ++node) {
    const double charge = coulomb * spacing * spacing;
    double diagonal = charge * density[node] / (2 * kt);
    double off = charge * (density[node] - (is_gated(node) ? 0 : donors));
    each_neighbour(node, [&](int other) {
      jacobian.add(node, other, -1);
      diagonal += 1;
      off += potential[other] - potential[node];
    });
    if (is_gated(node) && (node % height == 0 || node % height == height - 1)) {
      diagonal += gate_coupling;
      off += gate_coupling * (gate_offset - gate_voltage - potential[node]);
    }
    jacobian.add(node, node, diagonal);
    residual.add(node, 0, off);
    all.push_back(node);
  }
  findgf::Solver solver(MPI_COMM_SELF, {nodes, 0, jacobian.at(), {}, findgf::Entries::listed});
  solver.factor(jacobian.values);
  std::vector<Complex> change(nodes);
  solver.apply({1, residual.at(), residual.values}, all, change);
  Field step;
  for (const Complex value : change) step.push_back(value.real());
  return step;
}

double dot(const Field& x, const Field& y) {
  return std::inner_product(x.begin(), x.end(), y.begin(), 0.0);
}

void add_scaled(Field& x, double factor, const Field& y) {
  for (int node = 0; node < nodes; ++node) x[node] += factor * y[node];
}

/// Anderson's mixing. Ballistic electrons screen far less than the Newton step takes them to, so it alone
/// creeps.
class Mixer {
 public:
  /// Returns the largest entry of `step`.
  double advance(Field& potential, Field step) {
    double largest = 0;
    for (const double value : step) largest = std::max(largest, std::abs(value));
    if (largest > kt) past_.clear();  // too far off for a linear model
    past_.push_back({potential, step});
    if (past_.size() > depth) past_.erase(past_.begin());

    // Orthogonal differences of the steps, and the matching ones of the potentials.
    std::vector<Point> basis;
    Field next = potential;
    for (std::size_t k = past_.size() - 1; k-- > 0;) {
      Point difference = past_[k];
      add_scaled(difference.potential, -1, potential);
      add_scaled(difference.step, -1, past_.back().step);
      for (const Point& other : basis) remove(other, difference.potential, difference.step);
      if (dot(difference.step, difference.step) < 1e-12) continue;
      remove(basis.emplace_back(difference), next, step);
    }
    add_scaled(next, 1, step);
    for (int node = 0; node < nodes; ++node)
      potential[node] += std::clamp(next[node] - potential[node], -kt, kt);
    MPI_Allreduce(MPI_IN_PLACE, &largest, 1, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
    return largest;
  }

 private:
  static constexpr std::size_t depth = 10;
  struct Point {
    Field potential;
    Field step;
  };
  static void remove(const Point& direction, Field& potential, Field& step) {
    const double share = dot(direction.step, step) / dot(direction.step, direction.step);
    add_scaled(potential, -share, direction.potential);
    add_scaled(step, -share, direction.step);
  }
  std::vector<Point> past_;
};

/// Whether the loop has converged everywhere, and current is conserved and falls with the gate.
bool sweep_gate(Electrons& electrons, bool prints) {
  constexpr int most_iterations = 60;
  Field potential(nodes);
  for (int node = 0; node < nodes; ++node) {
    potential[node] = is_gated(node) ? -0.25 : -0.23 - (2 * node > nodes ? drain_voltage : 0);
  }
  if (prints) std::printf("gate (V)  current (uA/um)  iterations   at %.1f V on the drain\n", drain_voltage);
  bool is_sound = true;
  double before = HUGE_VAL;
  for (int step = 5; step >= 0; --step) {
    const double gate_voltage = 0.08 * step;
    Field density;
    std::vector<double> currents;
    Mixer mixer;
    int iterations = 0;
    do {
      electrons.find(potential, density, currents);
    } while (++iterations < most_iterations &&
             mixer.advance(potential, newton_step(potential, density, gate_voltage)) > 1e-4);
    if (prints) std::printf("%8.2f  %15.4g  %10d\n", gate_voltage, currents[0], iterations);
    is_sound = is_sound && iterations < most_iterations && currents[0] > 0 && currents[0] < before &&
               std::abs(currents.back() / currents[0] - 1) < 1e-6;
    before = currents[0];
  }
  return is_sound;
}

}  // namespace

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  int rank = 0;
  int ranks = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  const int group_size =
      std::clamp(argc > 1 ? static_cast<int>(std::strtol(argv[1], nullptr, 10)) : 2, 1, ranks);
  MPI_Comm group = MPI_COMM_NULL;
  MPI_Comm_split(MPI_COMM_WORLD, rank / group_size, rank, &group);
  bool is_sound = false;
  try {
    Electrons electrons(group, rank / group_size, (ranks + group_size - 1) / group_size);
    is_sound = sweep_gate(electrons, rank == 0);
  } catch (const findgf::Error& error) {
    // All of this group have the error, but the other groups do not.
    (void)std::fprintf(stderr, "%s\n", error.what());
    MPI_Abort(MPI_COMM_WORLD, static_cast<int>(error.failure()));
  }
  MPI_Comm_free(&group);
  MPI_Finalize();
  return is_sound ? 0 : 1;
}
