#pragma once

#include "transport/observables/datasets.hpp"

namespace findgf::transport {

/// How many numbers a table has for each of its orbitals or links.
inline std::size_t width_of(const Problem& problem, const Dataset& table) {
  return table.has(Axis::lead) ? problem.lead_count() : 1;
}

/// Where a share has a table's numbers.
inline Stretch Share::*place_in_share(const Dataset& table) {
  return Record::site_items[std::ranges::find(Record::site_arrays, table.table) -
                            Record::site_arrays.begin()];
}

/// Adds a record's part of a table at one bias to every `stride`th of the sums.
inline void add_to_table(const Problem& problem, const Dataset& table, const Reservoirs& bias,
                         const Record& record, std::span<double> sums, std::size_t stride = 1) {
  const Subsystem& subsystem = problem.subsystems()[record.point.subsystem];
  const double weight = table.is_filled ? subsystem.filled_weight : subsystem.weight;
  const std::vector<double> shares =
      table.is_filled ? problem.shares_of_parts(bias.occupations(record.point.energy.real()))
                      : std::vector{1.0};
  const std::vector<double>& values = record.*table.table;
  for (std::size_t k = 0; k * shares.size() < values.size(); ++k)
    sums[k * stride] +=
        weight * std::inner_product(shares.begin(), shares.end(), &values[k * shares.size()], 0.0);
}

}  // namespace findgf::transport
