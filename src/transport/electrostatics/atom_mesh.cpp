#include "transport/electrostatics/atom_mesh.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "transport/electrostatics/electrostatics.hpp"
#include "transport/grid/mesh.hpp"

namespace findgf::transport {
namespace {

constexpr double rounding = 1e-6;  // nm
constexpr double margin = 1;       // nm
constexpr double most_nodes = 0x1p30;

double dot(const Position& a, const Position& b) {
  return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

/// The unit vector along what is left of one beside some others.
Position beside(Position vector, std::initializer_list<Position> units) {
  for (const Position& unit : units) {
    const double along = dot(vector, unit);
    for (std::size_t axis = 0; axis < 3; ++axis) vector[axis] -= along * unit[axis];
  }
  const double length = std::sqrt(dot(vector, vector));
  require(length > 100 * rounding, "the two vectors of device.lattice are parallel");
  for (double& part : vector) part /= length;
  return vector;
}

Position upward(Position vector, std::size_t axis) {
  const double sign = vector[axis] < 0 ? -1 : 1;
  for (double& part : vector) part *= sign;
  return vector;
}

std::size_t longest_axis(const Position& vector) {
  return std::ranges::max_element(vector, {}, [](double part) { return std::abs(part); }) - vector.begin();
}

Box extent_of(const Communicator& all, std::span<const Position> atoms) {
  std::array<double, 6> ends{};  // the lower ones negated
  ends.fill(-std::numeric_limits<double>::max());
  for (const Position& atom : atoms) {
    require(std::isfinite(atom[0] + atom[1] + atom[2]), "a position is not finite");
    for (std::size_t k = 0; k < ends.size(); ++k)
      ends[k] = std::max(ends[k], k % 2 == 0 ? -atom[k / 2] : atom[k / 2]);
  }
  all.reduce(std::span<double>(ends), MPI_MAX);
  return {{{{-ends[0], ends[1]}, {-ends[2], ends[3]}, {-ends[4], ends[5]}}}};
}

/// The atoms with a margin, but none where a lead goes on; and the gates. Its ends are whole spacings.
Box usual_box(const Communicator& all, const Model& model, const Poisson& poisson,
              std::span<const Position> atoms, const Box& extent) {
  std::vector<Position> centres(model.terminals.size());  // from that of the atoms
  Box box = extent;
  for (std::size_t axis = 0; axis < 3; ++axis) {
    std::vector<double> places;
    for (const Position& atom : atoms)
      places.push_back(atom[axis] - std::midpoint(extent.axes[axis][0], extent.axes[axis][1]));
    for (std::size_t lead = 0; const std::vector<double>& mean : means_on_terminals(all, model, places))
      centres[lead++][axis] = mean[0];
    box.axes[axis] = {extent.axes[axis][0] - margin, extent.axes[axis][1] + margin};
  }
  for (std::size_t lead = 0; lead < centres.size(); ++lead) {
    const std::size_t axis = longest_axis(centres[lead]);
    const std::size_t side = centres[lead][axis] < 0 ? 0 : 1;
    if (!model.terminals[lead].bandless && std::abs(centres[lead][axis]) > rounding)
      box.axes[axis][side] = extent.axes[axis][side];
  }
  for (std::size_t axis = 0; axis < 3; ++axis) {
    auto& [from, to] = box.axes[axis];
    for (const Gate& gate : poisson.gates) {
      for (const Gate::Part& part : gate.parts) {
        for (const double end : part.box.axes[axis]) {
          if (std::abs(end) < 1e100) std::tie(from, to) = std::pair(std::min(from, end), std::max(to, end));
        }
      }
    }
    from = poisson.spacing * std::floor((from + rounding) / poisson.spacing);
    to = poisson.spacing * std::ceil((to - rounding) / poisson.spacing);
  }
  return box;
}

}  // namespace

std::optional<std::int64_t> MeshShape::next(std::int64_t node, std::size_t axis) const {
  std::array<int, 3> at = indices_of(counts, node);
  if (++at[axis] == counts[axis] && !is_periodic[axis]) return std::nullopt;
  const std::int64_t other = at[0] * plane() + place_of(at[1], at[2]);
  return other != node ? std::optional(other) : std::nullopt;
}

AtomMesh::AtomMesh(const Communicator& all, const Model& model, const Poisson& poisson,
                   std::span<const Position> atoms) {
  turn_to(model);
  std::vector<Position> places;
  for (const Position& atom : atoms) places.push_back(turned(atom));
  const Box extent = extent_of(all, places);
  Box box = usual_box(all, model, poisson, places, extent);
  for (std::size_t axis = 0; axis < 3; ++axis) {
    auto& [from, to] = box.axes[axis];
    const auto [low, high] = poisson.box.axes[axis];
    if (std::ranges::count(std::span(axes).last(periods_.size()), axis) > 0)
      from = poisson.spacing * std::floor((extent.axes[axis][0] + rounding) / poisson.spacing);
    if (std::abs(low) < 1e100) std::tie(from, to) = std::pair(low, to + poisson.spacing);
    if (std::abs(high) < 1e100) to = high;
  }
  // The ranks share out the planes, so the longest closed axis comes first.
  std::sort(axes.begin(), axes.end() - std::ssize(periods_), [&](std::size_t a, std::size_t b) {
    return std::pair(box.axes[a][0] - box.axes[a][1], a) < std::pair(box.axes[b][0] - box.axes[b][1], b);
  });
  if (periods_.empty()) std::swap(axes[1], axes[2]);
  for (std::size_t k = 0; k < 3; ++k) divide(k, box.axes[axes[k]], poisson.spacing);
  if (periods_.size() == 2) twist_lines(poisson.spacing);
  require(1.0 * shape.counts[0] * shape.counts[1] * shape.counts[2] < most_nodes,
          "Poisson's mesh would have over 2^30 nodes, which is the limit; raise poisson.spacing");
  for (std::size_t k = 0; k < 3; ++k) {
    const auto [low, high] = extent.axes[axes[k]];
    const double last = origin[k] + (shape.counts[k] - 1) * spacings[k];
    require(shape.is_periodic[k] || (low > origin[k] - rounding && high < last + rounding),
            fmt::format("atoms lie outside Poisson's mesh: their {0} is from {1:g} to {2:g} nm, and its "
                        "nodes' from {3:g} to {4:g}; widen poisson.{0}, or leave it out",
                        "xyz"[axes[k]], low, high, origin[k], last));
  }
}

void AtomMesh::turn_to(const Model& model) {
  require(model.lattice.size() <= 2,
          "device.lattice has the vectors across the current, which are two at most");
  for (std::size_t k = 0; k < 2; ++k) {
    const bool is_given = k < model.lattice.size() && model.lattice[k] != Position{};
    require(is_given || !model.is_periodic[k],
            "the device is periodic across the current, so Poisson's equation needs device.lattice: its "
            "vectors in nm, in the order of device.cells");
    if (is_given) periods_.push_back(model.lattice[k]);
  }
  axes = {0, 1, 2};
  if (periods_.empty()) return;
  const std::size_t last = longest_axis(periods_[0]);
  const Position along = beside(periods_[0] = upward(periods_[0], last), {});
  // With one vector, the axis that is most nearly square to it stays.
  Position second = periods_.size() == 2 ? beside(periods_[1], {along}) : Position{};
  std::size_t middle = (last + 1) % 3;
  if (const std::size_t other = (last + 2) % 3; periods_.size() == 2
                                                    ? std::abs(second[other]) > std::abs(second[middle])
                                                    : std::abs(along[other]) < std::abs(along[middle]))
    middle = other;
  axes = {3 - last - middle, middle, last};
  second = upward(periods_.size() == 2 ? second : beside(frame_[middle], {along}), middle);
  frame_[axes[0]] = beside(frame_[axes[0]], {along, second});
  frame_[middle] = second;
  frame_[last] = along;
  for (std::size_t k = 0; k < periods_.size(); ++k) periods_[k] = upward(turned(periods_[k]), axes[2 - k]);
  if (frame_[0][0] + frame_[1][1] + frame_[2][2] < 3 - 1e-10) {
    notes.push_back(
        fmt::format("a lattice vector lies along no axis, so the mesh and the boxes of regions and gates "
                    "have x = ({:.4g}), y = ({:.4g}) and z = ({:.4g})",
                    fmt::join(frame_[0], ", "), fmt::join(frame_[1], ", "), fmt::join(frame_[2], ", ")));
  }
}

void AtomMesh::divide(std::size_t axis, Ends ends, double spacing) {
  const bool is_periodic = shape.is_periodic[axis] = 2 - axis < periods_.size();
  const double length = is_periodic ? periods_[2 - axis][axes[axis]] : ends[1] - ends[0];
  const double count =
      is_periodic ? std::round(length / spacing) : 1 + std::floor((length + rounding) / spacing);
  shape.counts[axis] = static_cast<int>(std::clamp(count, 1.0, most_nodes));
  spacings[axis] = is_periodic ? length / shape.counts[axis] : spacing;
  origin[axis] = ends[0];
}

/// A few more nodes in a line often make the second vector end on one.
void AtomMesh::twist_lines(double spacing) {
  const double length = periods_[0][axes[2]];
  const double shift = std::remainder(periods_[1][axes[2]], length);
  const auto miss = [&](int count) { return std::remainder(shift, length / count); };
  int& count = shape.counts[2];
  for (int other = count + 1, most = count + 6; other < most && std::abs(miss(count)) > 1e-3 * spacing;
       ++other) {
    if (std::abs(miss(other)) < std::abs(miss(count))) count = other;
  }
  spacings[2] = length / count;
  shape.twist = static_cast<int>(std::lround(shift / spacings[2]));
  shear_ = -miss(count) / periods_[1][axes[1]];
}

Position AtomMesh::turned(const Position& position) const {
  return {dot(frame_[0], position), dot(frame_[1], position), dot(frame_[2], position)};
}

Position AtomMesh::position_of(std::int64_t node) const {
  const std::array<int, 3> at = indices_of(shape.counts, node);
  Position position{};
  for (std::size_t k = 0; k < 3; ++k) position[axes[k]] = origin[k] + at[k] * spacings[k];
  return position;
}

bool AtomMesh::is_in(const Box& box, const Position& position) const {
  // Each vector in turn leads to the lowest image that is not below the box.
  Position image = position;
  for (std::size_t left = periods_.size(); left > 0; --left) {
    const Position& period = periods_[left - 1];
    const std::size_t axis = axes[3 - left];
    const auto [low, high] = box.axes[axis];
    const double from = low > -1e100 ? low : std::min(high, image[axis]) - period[axis];
    const double steps = std::ceil((from - rounding - image[axis]) / period[axis]);
    for (std::size_t k = 0; k < 3; ++k) image[k] += steps * period[k];
  }
  return holds(box, image);
}

std::vector<AtomMesh::Weight> AtomMesh::weights_of(const Position& position) const {
  const Position place = turned(position);
  std::array<int, 3> low{};
  Position rest{};
  for (std::size_t k = 0; k < 3; ++k) {
    double index =
        (place[axes[k]] - origin[k] + (k == 2 ? shear_ * (place[axes[1]] - origin[1]) : 0)) / spacings[k];
    if (std::abs(index - std::round(index)) * spacings[k] < rounding) index = std::round(index);
    low[k] = static_cast<int>(std::floor(index));
    rest[k] = index - low[k];
  }
  std::vector<Weight> weights;
  for (int corner = 0; corner < 8; ++corner) {
    const std::array steps{corner / 4, corner / 2 % 2, corner % 2};
    double value = 1;
    for (std::size_t k = 0; k < 3; ++k) value *= steps[k] == 1 ? rest[k] : 1 - rest[k];
    if (value > 0)
      weights.push_back(
          {(low[0] + steps[0]) * shape.plane() + shape.place_of(low[1] + steps[1], low[2] + steps[2]),
           value});
  }
  return weights;
}

}  // namespace findgf::transport
