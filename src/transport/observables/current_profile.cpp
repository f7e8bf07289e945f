#include "transport/observables/current_profile.hpp"

#include "parallel/deliver.hpp"

namespace findgf::transport {
namespace {

constexpr int most_slabs = 512;

using Position = std::array<double, 3>;

/// Of an even stretch of the sites.
std::vector<double> places_along(const Communicator& all, const Model& model) {
  const Stretch own = Stretch::of(model.size, all);
  std::vector<double> places(own.size());
  std::iota(places.begin(), places.end(), own.first);
  if (!model.has_positions) return places;
  const std::vector<Position> positions = model.positions_of(all, own);
  Position apart{};
  for (std::size_t lead = 0; lead < std::min<std::size_t>(2, model.terminals.size()); ++lead) {
    const std::vector<Index>& sites = model.terminals[lead].sites;
    for (const Index site : sites) {
      for (int axis = 0; axis < 3 && own.contains(site); ++axis)
        apart[axis] +=
            (lead == 0 ? -1 : 1) * positions[site - own.first][axis] / static_cast<double>(sites.size());
    }
  }
  all.reduce(std::span<double>(apart), MPI_SUM);
  const auto axis =
      std::ranges::max_element(apart, {}, [](double value) { return std::abs(value); }) - apart.begin();
  for (std::size_t k = 0; k < places.size(); ++k) places[k] = positions[k][axis];
  return places;
}

/// In the gaps between the even slabs that have sites.
std::vector<double> planes_between(const Communicator& all, std::span<const double> places) {
  constexpr double far = std::numeric_limits<double>::max();
  std::array<double, 2> ends{-far, -far};
  for (const double place : places) ends = {std::max(ends[0], -place), std::max(ends[1], place)};
  all.reduce(std::span<double>(ends), MPI_MAX);
  const double length = ends[1] + ends[0];
  std::vector<double> bounds(2 * most_slabs, -far);  // of each slab's sites, the lower one negated
  for (const double place : places) {
    const int slab = length > 0 ? std::min<int>(most_slabs - 1, (place + ends[0]) / length * most_slabs) : 0;
    bounds[2 * slab] = std::max(bounds[2 * slab], -place);
    bounds[2 * slab + 1] = std::max(bounds[2 * slab + 1], place);
  }
  all.reduce(std::span(bounds), MPI_MAX);
  std::vector<double> planes;
  for (int slab = 1, last = 0; slab < most_slabs; ++slab) {
    if (bounds[2 * slab] > -far)
      planes.push_back((bounds[2 * std::exchange(last, slab) + 1] - bounds[2 * slab]) / 2);
  }
  return planes;
}

}  // namespace

CurrentProfile::CurrentProfile(const Communicator& all, const Model& model, const DeviceRows& rows,
                               std::size_t energies)
    : all_(all) {
  const std::vector<double> places = places_along(all, model);
  planes_ = planes_between(all, places);
  outflow_.resize(energies * (planes_.size() + 1));
  const std::int64_t first = Stretch::of(model.size, all).first;
  const std::vector<int> ends = parallel::inquire<Index>(
      all,
      [&](auto ask) {
        for (const Element& element : rows.elements) {
          if (element.row == element.col) continue;
          for (const Index site : {element.row, element.col})
            ask(Stretch::part_with(site, model.size, all.size()), site);
        }
      },
      [&](Index site) {
        return static_cast<int>(std::ranges::lower_bound(planes_, places[site - first]) - planes_.begin());
      });
  for (std::size_t k = 0; k < ends.size(); k += 2) slabs_.push_back({ends[k], ends[k + 1]});
}

void CurrentProfile::add(std::size_t energy, double weight, const Record& record) {
  double* outflow = &outflow_[energy * (planes_.size() + 1)];
  for (std::size_t bond = 0; bond < slabs_.size(); ++bond) {
    const auto [from, to] = slabs_[bond];
    if (from == to) continue;
    outflow[from] += weight * record.bond_currents[bond];
    outflow[to] -= weight * record.bond_currents[bond];
  }
}

void CurrentProfile::write_to(Results& results) && {
  all_.reduce(std::span(outflow_), MPI_SUM);
  const auto planes = std::ssize(planes_);
  for (auto row = outflow_.begin(); row != outflow_.end(); row += planes + 1)
    std::partial_sum(row, row + planes, std::back_inserter(results.current_profile));
  results.planes = std::move(planes_);
}

}  // namespace findgf::transport
