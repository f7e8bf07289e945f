#include "transport/model/reservoirs.hpp"

#include <algorithm>

namespace findgf::transport {

Reservoirs Reservoirs::with_mu(std::span<const double> mu) const {
  Reservoirs changed = *this;
  for (std::size_t lead = 0; lead < mu.size(); ++lead) changed.leads[lead].mu = mu[lead];
  return changed;
}

std::vector<double> Reservoirs::mu() const {
  std::vector<double> values;
  for (const Reservoir& lead : leads) values.push_back(lead.mu);
  return values;
}

std::vector<double> Reservoirs::occupations(double energy) const {
  std::vector<double> values;
  for (std::size_t lead = 0; lead < leads.size(); ++lead) values.push_back(occupation(lead, energy));
  return values;
}

double Reservoirs::share_of(const Reservoir& reservoir) const {
  return static_cast<double>(std::ranges::count(leads, reservoir)) / static_cast<double>(leads.size());
}

std::vector<double> Reservoirs::deviations(double energy) const {
  const double sign = energy < mean_mu() && dimensions == 0 ? -1 : 1;  // below, by the holes
  std::vector<double> values;
  values.reserve(leads.size());
  for (const Reservoir& lead : leads)
    values.push_back(sign * supply(dimensions, sign * (energy - lead.mu), lead.kt()));
  const double first = values.front();
  double mean = 0;
  for (double& value : values) mean += (value -= first) / static_cast<double>(values.size());
  for (double& value : values) value -= mean;
  return values;
}

double Reservoirs::largest_deviation(double energy) const {
  const auto [least, most] = std::ranges::minmax(deviations(energy));
  return std::max(-least, most);
}

// Weighting a sum over d free directions by their kinetic energy gives d/2 times that over d + 2.
std::vector<double> Reservoirs::heat_deviations(double energy, double zero) const {
  std::vector<double> values = deviations(energy);
  for (double& value : values) value *= energy - zero;
  if (dimensions == 0) return values;
  for (std::size_t lead = 0; const double kinetic : Reservoirs{leads, dimensions + 2}.deviations(energy))
    values[lead++] += dimensions / 2.0 * kinetic;
  return values;
}

double Reservoirs::thermal_window(double energy, int power) const {
  const double kt = leads.front().kt();
  if (kt == 0) return 0;
  const double excess = energy - mean_mu();
  // The binomial series of (excess + kinetic)ⁿ.
  double sum = 0;
  double factor = 1;
  for (int k = 0; k <= power && factor != 0; ++k) {
    sum += factor * std::pow(excess, power - k) * supply(dimensions - 2 + 2 * k, excess, kt);
    factor *= (power - k) / (k + 1.0) * (dimensions / 2.0 + k);
  }
  return sum;
}

bool Reservoirs::is_biased() const {
  return std::ranges::count(leads, leads.front()) < std::ssize(leads);
}

double Reservoirs::mean_mu() const {
  // As a shift from the first, so that equal ones give themselves.
  double shift = 0;
  for (const Reservoir& lead : leads)
    shift += (lead.mu - leads.front().mu) / static_cast<double>(leads.size());
  return leads.front().mu + shift;
}

double Reservoirs::lowest_mu() const {
  return std::ranges::min(leads, {}, &Reservoir::mu).mu;
}

double Reservoirs::highest_mu() const {
  return std::ranges::max(leads, {}, &Reservoir::mu).mu;
}

double Reservoirs::coldest_kt() const {
  return std::ranges::min(leads, {}, &Reservoir::temperature).kt();
}

double Reservoirs::warmest_kt() const {
  return std::ranges::max(leads, {}, &Reservoir::temperature).kt();
}

}  // namespace findgf::transport
