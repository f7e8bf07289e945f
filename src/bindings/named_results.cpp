#include "bindings/named_results.hpp"

#include <fmt/format.h>

#include <map>

#include "io/fields.hpp"
#include "parallel/deliver.hpp"
#include "transport/keys/field.hpp"
#include "transport/model/sum_across.hpp"
#include "transport/observables/datasets.hpp"
#include "transport/observables/summary.hpp"

namespace findgf::c {
namespace {

using namespace transport;
using Numbers = std::vector<double>;

/// From each rank's columns of a table.
Numbers joined_columns(const Communicator& comm, const Numbers& own, std::size_t columns) {
  const auto rows = static_cast<std::size_t>(
      comm.reduced(static_cast<std::int64_t>(columns > 0 ? own.size() / columns : 0), MPI_MAX));
  if (rows == 0) return {};
  const Numbers all = comm.all_gather_lists<double>(transposed(own, rows, columns));
  return transposed(all, all.size() / rows, rows);
}

using Getter = std::function<Numbers(const Results& point)>;

std::map<std::string, Getter> of_each_point(const Communicator& comm, const Results& results,
                                            OrbitalCounts sizes) {
  std::map<std::string, Getter> getters{
      {"mu", [](const Results& point) { return point.bias.mu; }},
      {"gate_voltage", [](const Results& point) { return point.bias.voltages; }},
      {"converged", [](const Results& point) { return Numbers{has_converged(point) ? 1.0 : 0.0}; }},
      {"integration/points",
       [](const Results& point) {
         return point.integration ? Numbers{1.0 * point.integration->points} : Numbers();
       }},
      {"integration/error", [](const Results& point) {
         return point.integration ? Numbers{point.integration->error} : Numbers();
       }}};
  for (const Figure& figure : all_figures()) {
    getters[figure.name] = [&figure](const Results& point) {
      return point.*figure.member ? Numbers{(point.*figure.member).value_or(0)} : Numbers();
    };
  }
  for (const Dataset& dataset : all_datasets()) {
    const std::size_t columns =
        dataset.has(Axis::bond)    ? results.bond_from.size()
        : dataset.has(Axis::entry) ? results.entry_row.size()
        : dataset.has(Axis::link)
            ? results.link_from.size()
            : Stretch::of(dataset.has(Axis::listed) ? sizes.listed : sizes.all, comm).size();
    getters[dataset.name] = [&comm, &dataset, columns](const Results& point) {
      return dataset.is_spread() ? joined_columns(comm, point.*dataset.member, columns)
                                 : point.*dataset.member;
    };
  }
  getters["mesh_potential"] = [&comm](const Results& point) {
    return comm.all_gather_lists<double>(point.mesh_potential);
  };
  getters["bond_current/value"] = getters.at("bond_current");
  return getters;
}

std::map<std::string, Getter> of_all_points(const Communicator& comm, Index base) {
  const auto list = [&](std::vector<Index> Results::*member, Index from) -> Getter {
    return [&comm, member, from](const Results& results) {
      Numbers values;
      for (const Index index : comm.all_gather_lists<Index>(results.*member)) values.push_back(index + from);
      return values;
    };
  };
  return {{"energy", [](const Results& results) { return results.energy; }},
          {"planes", [](const Results& results) { return results.planes; }},
          {"mesh_x", [](const Results& results) { return results.mesh_axes[0]; }},
          {"mesh_y", [](const Results& results) { return results.mesh_axes[1]; }},
          {"mesh_z", [](const Results& results) { return results.mesh_axes[2]; }},
          {"bond_current/from", list(&Results::bond_from, base)},
          {"bond_current/to", list(&Results::bond_to, base)},
          {"entry_row", list(&Results::entry_row, base)},
          {"entry_col", list(&Results::entry_col, base)},
          {"link_from", list(&Results::link_from, base)},
          {"link_to", list(&Results::link_to, base)},
          {"link_cell", list(&Results::link_cell, 0)},
          {"entry_cell", list(&Results::entry_cell, 0)}};
}

Error not_given(const std::string& name) {
  return {Failure::input, "the last evaluation has not given " + io::quoted(name) +
                              ". It has what [output] asks for, unless a warning says why not; mu and "
                              "gate_voltage only with a sweep or [poisson]; "
                              "and the arrays of `per_energy` only without an output folder"};
}

}  // namespace

std::vector<double> result_named(const Communicator& comm, const Results& results, OrbitalCounts sizes,
                                 Index base, const std::string& name) {
  const std::map<std::string, Getter> each = of_each_point(comm, results, sizes);
  const std::map<std::string, Getter> common = of_all_points(comm, base);
  std::vector<Numbers> rows;
  if (common.contains(name)) {
    rows.push_back(common.at(name)(results));
  } else if (each.contains(name)) {
    for (const Results& point : points_of(results)) rows.push_back(each.at(name)(point));
  } else {
    std::vector<std::string> known;
    for (const auto* getters : {&each, &common}) {
      for (const auto& [other, getter] : *getters) known.push_back(other);
    }
    throw Error(Failure::input, fmt::format("there is no result {}; the nearest is '{}'", io::quoted(name),
                                            nearest(name, known)));
  }
  std::size_t width = 0;
  for (const Numbers& row : rows) width = std::max(width, row.size());
  if (width == 0) throw not_given(name);
  Numbers values;
  for (Numbers& row : rows) {
    row.resize(width, std::numeric_limits<double>::quiet_NaN());  // a figure that one point lacks
    values.insert(values.end(), row.begin(), row.end());
  }
  return values;
}

std::vector<Complex> matrix_named(const Communicator& comm, const Results& results, const std::string& name,
                                  int flavour, std::span<const MatrixEntry> positions) {
  const auto dataset = std::ranges::find(all_datasets(), name, &Dataset::name);
  require(dataset != all_datasets().end() && dataset->has(Axis::entry),
          "the results on a matrix are 'density_matrix' and 'energy_density_matrix', and not " +
              io::quoted(name));
  std::vector<MatrixEntry> own;
  for (std::size_t k = 0; k < results.entry_row.size(); ++k) {
    own.push_back({results.entry_row[k],
                   results.entry_col[k],
                   {static_cast<std::int16_t>(results.entry_cell[2 * k]),
                    static_cast<std::int16_t>(results.entry_cell[2 * k + 1])}});
  }
  const std::size_t numbers = (points_of(results).front().*dataset->member).size();
  const int flavours = comm.reduced(own.empty() ? 0 : static_cast<int>(numbers / own.size() / 2), MPI_MAX);
  if (flavours == 0) throw not_given(name);
  require(flavour >= 0 && flavour < flavours,
          fmt::format("there is no such spin: the device has {}, and they count from the base", flavours));

  // A rank with no entries takes the next one's first, and so is never asked.
  constexpr Index none = std::numeric_limits<Index>::max();
  std::vector<MatrixEntry> firsts = comm.all_gather(own.empty() ? MatrixEntry{none} : own.front());
  for (std::size_t rank = firsts.size() - 1; rank-- > 0;)
    firsts[rank] = std::min(firsts[rank], firsts[rank + 1]);
  const auto ask_all = [&](auto ask) {
    for (const MatrixEntry& position : positions) {
      const MatrixEntry upper = position.is_below() ? position.mirrored() : position;
      ask(static_cast<int>(std::ranges::upper_bound(firsts, upper) - firsts.begin()) - 1, upper);
    }
  };
  std::vector<Complex> values;
  for (const Results& point : points_of(results)) {
    const std::vector<Complex> found =
        parallel::inquire<MatrixEntry>(comm, ask_all, [&](const MatrixEntry& entry) {
          const auto at = std::ranges::lower_bound(own, entry);
          require(at != own.end() && *at == entry,
                  "the matrix has another pattern than at the last evaluation");
          const std::size_t place = 2 * own.size() * flavour + (at - own.begin());
          return Complex((point.*dataset->member)[place], (point.*dataset->member)[place + own.size()]);
        });
    for (std::size_t k = 0; k < found.size(); ++k)
      values.push_back(positions[k].is_below() ? std::conj(found[k]) : found[k]);
  }
  return values;
}

}  // namespace findgf::c
