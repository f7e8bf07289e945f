#include "transport/observables/record.hpp"

namespace findgf::transport {

double largest_entry(std::span<const double> values) {
  double found = 0;
  for (const double value : values) found = std::max(found, std::abs(value));
  return found;
}

void add_to(std::vector<double>& sums, double weight, std::span<const double> values) {
  sums.resize(std::max(sums.size(), values.size()));
  for (std::size_t k = 0; k < values.size(); ++k) sums[k] += weight * values[k];
}

void Scalars::add(double weight, const Scalars& other) {
  for (const auto part : {&Scalars::open_channels, &Scalars::dos, &Scalars::real_trace, &Scalars::response,
                          &Scalars::peak_density})
    this->*part += weight * other.*part;
  if (other.occupation_error > occupation_error) unsettled_energy = other.unsettled_energy;
  for (const auto mark :
       {&Scalars::iterations, &Scalars::lost_digits, &Scalars::shift, &Scalars::lead_uncertainty,
        &Scalars::occupation_error, &Scalars::peak_green, &Scalars::born_error})
    this->*mark = std::max(this->*mark, other.*mark);
}

void Record::add(double weight, const Record& other) {
  scalars.add(weight, other.scalars);
  for (const auto array : lead_arrays) add_to(this->*array, weight, other.*array);
  for (const auto array : site_arrays) add_to(this->*array, weight, other.*array);
}

}  // namespace findgf::transport
