#include "transport/observables/observables.hpp"

#include <numbers>

#include "transport/observables/channels.hpp"
#include "transport/observables/datasets.hpp"
#include "transport/observables/density_matrix.hpp"
#include "transport/observables/local_spectra.hpp"
#include "transport/observables/site_sums.hpp"

namespace findgf::transport {
namespace {

using std::numbers::pi;

SiteSums<double> electrons_within_device(const Green& green, const Filled& part) {
  SiteSums<double> sums(green.entries);
  sums.add_over_overlap([&](const Element& element, std::size_t place, std::size_t) {
    return (part.lesser[place] * std::conj(element.s)).imag() / (2 * pi);
  });
  return sums;
}

void split_parts(const std::vector<Complex>& values, std::vector<double>& real,
                 std::vector<double>& imaginary) {
  for (const Complex value : values) {
    real.push_back(value.real());
    imaginary.push_back(value.imag());
  }
}

/// As item × part.
template <class Of>
std::vector<double> side_by_side(const Green& green, Of of) {
  const std::size_t parts = green.parts.size();
  if (parts == 1) return of(green, green.parts.front());
  std::vector<double> all;
  for (std::size_t part = 0; part < parts; ++part) {
    const std::vector<double> values = of(green, green.parts[part]);
    all.resize(values.size() * parts);
    for (std::size_t k = 0; k < values.size(); ++k) all[k * parts + part] = values[k];
  }
  return all;
}

void observe_matrices(const Observables& wanted, const Subsystem& subsystem, const Green& green,
                      Record& record) {
  if (record.point.kind == Point::contour) {
    std::vector<Complex> values = analytic_density_matrix(green, subsystem);
    if (wanted.density_matrix) split_parts(values, record.density_matrix, record.density_matrix_imaginary);
    if (!wanted.energy_density_matrix) return;
    for (Complex& value : values) value *= green.energy;
    return split_parts(values, record.energy_density_matrix, record.energy_density_matrix_imaginary);
  }
  std::vector<double> values = side_by_side(
      green, [&](const Green&, const Filled& part) { return density_matrix(green, subsystem, part); });
  if (wanted.energy_density_matrix) add_to(record.energy_density_matrix, green.energy.real(), values);
  if (wanted.density_matrix) record.density_matrix = std::move(values);
}

/// The DOS is of the `listing`.
void observe_retarded(const Green& green, const Listing& listing, Scalars& scalars) {
  std::array<double, 3> trace{};
  green.entries.each_element([&](const Element& element, std::size_t place) {
    Complex term = green.retarded[place] * std::conj(element.s);
    if (element.row == element.col) {
      scalars.peak_green = std::max({scalars.peak_green, std::abs(green.retarded[place].real()),
                                     std::abs(green.retarded[place].imag())});
    } else {
      term += green.retarded[place + 1] * element.s;
    }
    trace = {trace[0] + term.real(), trace[1] + term.imag(),
             trace[2] + (listing.has(element) ? term.imag() : 0)};
  });
  green.entries.comm.reduce(std::span<double>(trace), MPI_SUM);
  scalars.real_trace = trace[0];
  scalars.dos = 0 - trace[2] / pi;
  scalars.peak_green = green.entries.comm.reduced(scalars.peak_green, MPI_MAX);
  // Rounding A by ε changes Gr by ε Gr², in both parts alike.
  const double scale = green.entries.model.energy_scale;
  if (1e-16 * scale * scalars.peak_green * scalars.peak_green >
      1e-5 * std::max(std::abs(trace[1]) / pi, 1 / scale))
    scalars.lost_digits = 1;
}

}  // namespace

std::vector<double> landauer_currents(std::span<const double> transmission,
                                      std::span<const double> occupations) {
  const std::size_t count = occupations.size();
  std::vector<double> currents(count);
  for (std::size_t k = 0; k < count * count; ++k)
    currents[k / count] += transmission[k] * (occupations[k / count] - occupations[k % count]);
  return currents;
}

// The flux that a lead's terms put into the device's rows: 2 Im ψ†(Σr ψ + source), over all states.
std::vector<double> meir_wingreen_currents(const Green& green, const Filled& part) {
  std::vector<double> currents(green.leads.size());
  const auto sites_of = [&](std::size_t lead) {
    return static_cast<int>(green.entries.model.terminals[lead].open_sites.size());
  };
  green.entries.each_lead_entry([&](std::size_t lead, int i, int j, std::size_t place) {
    const ContactBlock& self_energy = green.leads[lead].self_energy;
    const ZMatrix& source = green.leads[lead].source;
    if (std::max(i, j) >= self_energy.rows()) return;
    if (j < sites_of(lead)) currents[lead] -= 2 * (self_energy.in_own_row(j, i) * part.lesser[place]).real();
    Complex gamma = 0;
    for (int c = 0; c < source.cols() && i < sites_of(lead); ++c)
      gamma += source(i, c) * std::conj(source(j, c));
    currents[lead] += 2 * part.occupations[lead] * (std::conj(green.retarded[place]) * gamma).imag();
  });
  green.entries.comm.reduce(std::span(currents), MPI_SUM);
  return currents;
}

std::vector<double> spectral_density(const Green& green, const Filled& part) {
  return electrons_within_device(green, part).total();
}

std::vector<double> density(const Green& green, const Filled& part) {
  const SystemEntries& entries = green.entries;
  SiteSums<double> sums = electrons_within_device(green, part);
  // Re ψᵢ* (s φ)ᵢ over all states: what the device's own waves leave in the lead, and then the incoming ones.
  entries.each_lead_entry([&](std::size_t lead, int j, int i, std::size_t place) {
    const ContactBlock& overlap = green.leads[lead].overlap;
    if (i < overlap.rows() && j < overlap.cols())
      sums.add(entries.unknowns[lead][i], (overlap.in_own_row(i, j) * part.lesser[place]).imag() / (2 * pi));
  });
  for (std::size_t lead = 0; lead < green.leads.size(); ++lead) {
    const ZMatrix& incoming = green.leads[lead].overlap_source;
    for (int i = entries.comm.rank(); i < incoming.rows(); i += entries.comm.size()) {
      for (int c = 0; c < incoming.cols(); ++c)
        sums.add(entries.unknowns[lead][i],
                 part.occupations[lead] *
                     (incoming(i, c) * std::conj(green.states[lead][lead](i, c))).real() / (2 * pi));
    }
  }
  return std::move(sums).total();
}

std::vector<double> bond_currents(const Green& green, const Filled& part) {
  std::vector<double> currents;
  green.entries.each_element([&](const Element& element, std::size_t place) {
    if (element.row != element.col)
      currents.push_back(-2 * (element.hopping_back(green.energy.real()) * part.lesser[place]).real());
  });
  return currents;
}

// i (Gr S + S Gr)ᵢᵢ / 2π, with the leads' part of S.
std::vector<Complex> analytic_density(const Green& green) {
  const SystemEntries& entries = green.entries;
  constexpr Complex factor = {0, 1 / (2 * pi)};
  SiteSums<Complex> sums(entries);
  sums.add_over_overlap([&](const Element& element, std::size_t place, std::size_t mirror) {
    return factor * (green.retarded[place] * std::conj(element.s) + green.retarded[mirror] * element.s);
  });
  entries.each_lead_entry([&](std::size_t lead, int j, int i, std::size_t place) {
    const Embedding& embedding = green.leads[lead];
    if (!embedding.overlap.empty())
      sums.add(entries.unknowns[lead][i],
               factor * embedding.overlap.in_own_row(i, j) * green.retarded[place]);
  });
  entries.each_lead_entry([&](std::size_t lead, int i, int j, std::size_t place) {
    const Embedding& embedding = green.leads[lead];
    if (!embedding.overlap.empty())
      sums.add(entries.unknowns[lead][i],
               factor * green.retarded[place] * embedding.overlap_back.in_own_row(j, i));
  });
  return std::move(sums).total();
}

std::vector<Complex> analytic_bond_currents(const Green& green) {
  std::vector<Complex> currents;
  green.entries.each_element([&](const Element& element, std::size_t place) {
    if (element.row == element.col) return;
    currents.push_back(2.0 * (element.hopping_back(green.energy) * green.retarded[place] -
                              element.hopping(green.energy) * green.retarded[place + 1]));
  });
  return currents;
}

Record observe(const Problem& problem, const Point& point, const Needs& needs, const Green& green) {
  const Model& model = problem.model;
  const Listing whole;
  Record record{point};
  Scalars& scalars = record.scalars;
  for (const Embedding& lead : green.leads) {
    scalars.open_channels += lead.channels();
    scalars.lead_uncertainty = std::max(scalars.lead_uncertainty, lead.uncertainty);
  }
  scalars.lost_digits = green.lost_digits ? 1 : 0;
  scalars.shift = green.shift;
  if (needs.retarded) observe_retarded(green, point.kind == Point::spectrum ? model.listing : whole, scalars);
  if (needs.ldos) record.ldos = ldos(green);
  if (needs.fed && problem.request.wanted.lead_ldos) record.lead_ldos = lead_ldos(green);
  if (needs.fed && problem.request.wanted.link_transmission)
    record.link_transmission = link_transmission(green, problem.subsystems()[point.subsystem]);

  if (needs.transmission) record.transmission = transmission(green);
  if (point.kind == Point::spectrum) {
    for (const Dataset* dataset : lead_spectra(problem))
      std::ranges::copy(dataset->at_point(green, problem.request.wanted),
                        std::back_inserter(record.resolved));
  }
  if (needs.transmission && !model.has_scattering()) {
    if (problem.request.feeders.empty())
      record.currents =
          landauer_currents(record.transmission, problem.state.reservoirs.deviations(point.energy.real()));
    scalars.response += model.response(record.transmission);
  } else if (needs.currents && needs.lesser) {
    record.currents = meir_wingreen_currents(green, green.parts.front());
  }

  if (point.kind == Point::contour) {
    if (needs.density || needs.bond_currents)
      split_parts(analytic_density(green), record.density, record.density_imaginary);
    if (needs.bond_currents)
      split_parts(analytic_bond_currents(green), record.bond_currents, record.bond_currents_imaginary);
  } else if (needs.lesser) {
    record.spectral_density = side_by_side(green, spectral_density);
    if (needs.density && model.overlaps_leads) record.density = side_by_side(green, density);
    if (needs.bond_currents) record.bond_currents = side_by_side(green, bond_currents);
  }
  if (needs.density && matrices_in(problem.request.wanted) > 0)
    observe_matrices(problem.request.wanted, problem.subsystems()[point.subsystem], green, record);
  for (const std::vector<double>* values :
       {&record.spectral_density, &record.density, &record.density_imaginary}) {
    for (const double value : *values) scalars.peak_density = std::max(scalars.peak_density, std::abs(value));
  }
  scalars.peak_density = green.entries.comm.reduced(scalars.peak_density, MPI_MAX);
  if (!needs.spectral_density && (!needs.density || model.overlaps_leads)) record.spectral_density = {};
  return record;
}

}  // namespace findgf::transport
