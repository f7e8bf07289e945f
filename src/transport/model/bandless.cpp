#include "transport/model/bandless.hpp"

#include <fmt/format.h>

#include "transport/model/elements.hpp"

namespace findgf::transport {
namespace {

std::vector<Index> orbitals_in(const Communicator& comm, const Job& job, const Box& box) {
  std::vector<Index> found;
  auto site = static_cast<Index>(job.is_share ? comm.sum_before(std::ssize(job.device.positions)) : 0);
  for (const std::array<double, 3>& position : job.device.positions) {
    if (holds(box, position)) found.push_back(site);
    ++site;
  }
  return job.is_share ? comm.all_gather_lists<Index>(found) : found;
}

}  // namespace

bool holds(const Box& box, const std::array<double, 3>& position) {
  constexpr double rounding = 1e-6;
  return std::ranges::equal(position, box.axes, [](double place, const std::array<double, 2>& ends) {
    return ends[0] - rounding <= place && place <= ends[1] + rounding;
  });
}

Bandless::Bandless(const Communicator& comm, const Job& job, const Lead& lead, std::string owner)
    : broadening(lead.broadening),
      band_edges(lead.band_edges),
      offset(lead.offset),
      owner_(std::move(owner)),
      function_(lead.self_energy) {
  const std::string contact = "the contact" + owner_;
  const bool has_box = lead.box.axes != Box().axes;
  require(broadening == 0 || !function_, contact + " has a broadening and a self-energy; leave one out");
  require(function_ || band_edges.empty(), contact + " is a wide band, which has no band_edges");
  require(std::ranges::none_of(
              std::array{&lead.h00, &lead.h01, &lead.coupling, &lead.s00, &lead.s01, &lead.coupling_overlap},
              [](const SparseMatrix* matrix) { return is_given(*matrix); }),
          contact + " has no bands, and so takes none of a periodic lead's matrices");
  require(has_box == lead.orbitals.empty(), contact + " needs either `orbitals` or a box in x, y and z");
  require(!has_box || comm.any(!job.device.positions.empty()),
          contact + " has a box, but the device has no positions; give those, or `orbitals`");
  require(!offset || (job.poisson && !job.poisson->electrostatics),
          contact + " has an offset, which only findgf's own Poisson equation can hold; add [poisson]");
  const std::vector<Index> given = has_box ? orbitals_in(comm, job, lead.box) : lead.orbitals;
  require(!given.empty(), contact + " has no orbital in its box; the positions and the box are in nm");
  rows_.resize(given.size());
  std::iota(rows_.begin(), rows_.end(), 0);
  std::ranges::sort(rows_, {}, [&](std::size_t row) { return given[row]; });
  for (const std::size_t row : rows_) sites.push_back(given[row]);
  const Index size = job.device.hamiltonian.row_count;
  require(sites.back() < size, fmt::format("{} has the orbital {}, but the device's count from 0 to {}",
                                           contact, sites.back(), size - 1));
  require(std::ranges::adjacent_find(sites) == sites.end(), contact + " lists an orbital twice");
  std::ranges::sort(band_edges);
  if (function_) take_sample();
}

// An analytic function has one derivative in all directions.
void Bandless::take_sample() {
  constexpr double radius = 1e-3;
  for (const Complex energy : {Complex(0.137, 0.41), Complex(-1.61, 0.73), Complex(2.71, 1.1)}) {
    const dense::ZMatrix centre = self_energy(energy, sites);
    for (int i = 0; i < centre.rows(); ++i) {
      for (const Complex value : {centre(i, i), centre(i, 0), centre(0, i)})
        sample.insert(sample.end(), {static_cast<float>(value.real()), static_cast<float>(value.imag())});
    }
    const auto across = [&](Complex step) {
      return self_energy(energy + step, sites) - self_energy(energy - step, sites);
    };
    const dense::ZMatrix along = across(radius);
    is_analytic = is_analytic && (across({0, radius}) - Complex(0, 1) * along).largest() <=
                                     1e-3 * along.largest() + 1e-9 * centre.largest();
  }
}

Error Bandless::fault(Complex energy, const std::string& what) const {
  return {Failure::input, fmt::format("at E = {:g}{:+g}i eV, the self-energy{} {}", energy.real(),
                                      energy.imag(), owner_, what)};
}

dense::ZMatrix Bandless::self_energy(Complex energy, std::span<const Index> on) const {
  std::vector<Complex> values;
  {
    const std::scoped_lock lock(*turn_);
    values = function_(energy);
  }
  const std::size_t count = sites.size();
  if (values.size() != count * count)
    throw fault(energy, fmt::format("has {0} values, but needs {1} x {1}", values.size(), count));
  if (!std::ranges::all_of(values, [](Complex value) { return std::isfinite(value.real() + value.imag()); }))
    throw Error(Failure::numerical, "the self-energy" + owner_ + " is not finite");
  std::vector<std::size_t> rows;
  for (const Index site : on) rows.push_back(rows_[std::ranges::lower_bound(sites, site) - sites.begin()]);
  dense::ZMatrix matrix(static_cast<int>(on.size()), static_cast<int>(on.size()));
  for (int j = 0; j < matrix.cols(); ++j) {
    for (int i = 0; i < matrix.rows(); ++i) matrix(i, j) = values[rows[i] * count + rows[j]];
  }
  const double rounding = 1e-8 * matrix.largest();
  for (int i = 0; i < matrix.rows(); ++i) {
    if (matrix(i, i).imag() > rounding)
      throw fault(energy,
                  "has a positive imaginary part, and so is not retarded; check the branches of its roots");
  }
  return matrix;
}

}  // namespace findgf::transport
