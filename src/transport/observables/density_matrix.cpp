#include "transport/observables/density_matrix.hpp"

#include "transport/model/sum_across.hpp"

#include <numbers>

namespace findgf::transport {
namespace {

/// parts(phase, place, mirror) gives an entry's real and imaginary part.
template <class T, class Parts>
std::vector<T> on_entries(const Green& green, const Subsystem& subsystem, Parts parts) {
  const std::vector<MatrixEntry>& entries = *green.entries.rows.pattern;
  const std::size_t width = green.entries.model.numbers_of_an_entry();
  std::vector<T> values(entries.size() * width);
  BlochPhases phase_in(subsystem.k);
  std::size_t k = 0;
  green.entries.each_element([&](const Element& element, std::size_t place) {
    for (; k < entries.size() && entries[k].row == element.row && entries[k].col == element.col; ++k) {
      const Complex phase = std::conj(phase_in(entries[k].cell)) / (2 * std::numbers::pi);
      std::ranges::copy(parts(phase, place, element.row == element.col ? place : place + 1),
                        &values[k * width + 2 * static_cast<std::size_t>(subsystem.flavour)]);
    }
  });
  return values;
}

}  // namespace

std::vector<double> density_matrix(const Green& green, const Subsystem& subsystem, const Filled& part) {
  return on_entries<double>(green, subsystem, [&](Complex phase, std::size_t place, std::size_t) {
    const Complex lesser = phase * part.lesser[place];
    return std::array{lesser.imag(), -lesser.real()};
  });
}

std::vector<Complex> analytic_density_matrix(const Green& green, const Subsystem& subsystem) {
  return on_entries<Complex>(green, subsystem, [&](Complex phase, std::size_t place, std::size_t mirror) {
    const Complex there = phase * green.retarded[place];
    const Complex back = std::conj(phase) * green.retarded[mirror];
    return std::array{Complex(0, 1) * (there + back), there - back};
  });
}

void add_valley_density(const Communicator& all, const Problem& problem, Results& point) {
  const Model& model = problem.model;
  if (!problem.request.wanted.valley_density || !all.any(!point.density_matrix.empty())) return;
  const std::size_t count = point.entry_row.size();
  const std::size_t flavours = model.flavours.size();
  Stretch sites;  // whose diagonals are among this rank's entries
  std::vector<double> values;
  for (std::size_t k = 0; k < count; ++k) {
    if (point.entry_row[k] != point.entry_col[k] || point.entry_cell[2 * k] != 0 ||
        point.entry_cell[2 * k + 1] != 0)
      continue;
    sites = {values.empty() ? point.entry_row[k] : sites.first, point.entry_row[k] + 1};
    for (std::size_t flavour = 0; flavour < flavours; ++flavour)
      values.push_back(point.density_matrix[2 * flavour * count + k]);
  }
  const Stretch wanted = model.results_part(all, model.size);
  if (model.is_share) values = sum_across<double>(all, sites, values, wanted, flavours);
  point.valley_density = transposed(values, wanted.size(), flavours);
}

}  // namespace findgf::transport
