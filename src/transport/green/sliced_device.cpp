#include "transport/green/sliced_device.hpp"

namespace findgf::transport {
namespace {

/// An orbital's slice, and its row in that.
struct Seat {
  int slice = -1;
  int row = 0;
};

bool is_open(const Model& model, const Element& element) {
  return !model.walls.has(element.row) && !model.walls.has(element.col);
}

/// Each orbital's distance from the first lead in hoppings, or −1 if it is out of reach.
std::vector<int> distances_in(const SystemEntries& system) {
  std::vector<std::pair<Index, Index>> bonds;
  for (const Element& element : system.rows.elements) {
    if (element.row != element.col && is_open(system.model, element))
      bonds.insert(bonds.end(), {{element.row, element.col}, {element.col, element.row}});
  }
  std::ranges::sort(bonds);
  std::vector<int> distances(system.size, -1);
  std::vector<Index> queue = system.unknowns[0];
  for (const Index site : queue) distances[site] = 0;
  for (std::size_t k = 0; k < queue.size(); ++k) {
    for (const auto& [from, to] :
         std::ranges::equal_range(bonds, queue[k], {}, &std::pair<Index, Index>::first)) {
      if (distances[to] >= 0) continue;
      distances[to] = distances[from] + 1;
      queue.push_back(to);
    }
  }
  return distances;
}

/// The last slice begins where the second lead does. Empty if there is no such chain.
std::vector<Seat> seats_in(const SystemEntries& system, std::vector<Index>& counts) {
  const std::vector<int> distances = distances_in(system);
  int last = std::numeric_limits<int>::max();
  for (const Index site : system.unknowns[1]) last = std::min(last, distances[site]);
  if (last <= 0) return {};
  counts.assign(last + 1, 0);
  std::vector<Seat> seats(system.size);
  const auto seat = [&](Index site) {
    const int slice = std::min(distances[site], last);
    if (seats[site].slice < 0) seats[site] = {slice, counts[slice]++};
  };
  for (const std::vector<Index>& sites : system.unknowns) std::ranges::for_each(sites, seat);
  for (Index site = 0; site < system.size; ++site) {
    if (system.model.walls.has(site)) continue;
    if (distances[site] < 0) return {};
    seat(site);
  }
  return seats;
}

}  // namespace

std::optional<SlicedDevice> SlicedDevice::of(const SystemEntries& system, Index widest) {
  const Model& model = system.model;
  const auto is_narrow = [&](const std::vector<Index>& sites) {
    return !sites.empty() && std::ssize(sites) <= widest;
  };
  if (system.comm.size() > 1 || system.unknowns.size() != 2 ||
      !std::ranges::all_of(system.unknowns, is_narrow) || !model.is_real || model.has_overlap ||
      model.overlaps_leads || !model.self_energy.empty())
    return std::nullopt;
  std::vector<Index> counts;
  const std::vector<Seat> seats = seats_in(system, counts);
  if (seats.empty() || std::ranges::max(counts) > widest) return std::nullopt;

  SlicedDevice device;
  device.chain.lay_out(std::move(counts));
  device.chain.hopping = model.energy_scale;
  std::vector<std::vector<Entry>> blocks(2 * device.chain.slices() - 1);
  system.each_element([&](const Element& element, std::size_t place) {
    if (!is_open(model, element)) return;
    Seat row = seats[element.row];
    Seat col = seats[element.col];
    const bool is_within = row.slice == col.slice;
    const bool is_turned = is_within ? row.row < col.row : row.slice > col.slice;
    if (is_turned) std::swap(row, col);
    blocks[row.slice + (is_within ? 0 : device.chain.slices())].push_back(
        {static_cast<std::size_t>(&element - system.rows.elements.data()), place,
         element.row == element.col ? element.row : -1, row.row, col.row, is_turned});
  });
  device.firsts = {0};
  for (std::vector<Entry>& block : blocks) {
    std::ranges::stable_partition(block, [](const Entry& entry) { return entry.site >= 0; });
    device.entries.insert(device.entries.end(), block.begin(), block.end());
    device.firsts.push_back(device.entries.size());
  }
  return device;
}

void SlicedDevice::load(const DeviceRows& rows) {
  chain.minus_h.resize(chain.entries(/*with_onward=*/true));
  double highest = -std::numeric_limits<double>::infinity();
  for (int block = 0; block < 2 * chain.slices() - 1; ++block) {
    Complex* values = &chain.minus_h[chain.first_entries[block]];
    const Index height = chain.counts[block % chain.slices()];
    double lowest = std::numeric_limits<double>::infinity();
    for (const Entry& entry : entries_of(block)) {
      const double value = rows.elements[entry.element].h.real();
      values[entry.row + entry.col * height] = -value;
      if (entry.site >= 0) lowest = std::min(lowest, value);
    }
    if (block < chain.slices() && lowest > highest) std::tie(highest, chain.top) = std::pair(lowest, block);
  }
}

}  // namespace findgf::transport
