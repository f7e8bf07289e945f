#include "transport/electrostatics/slab.hpp"

#include "transport/grid/mesh.hpp"

namespace findgf::transport {
namespace {

/// A line's values and bonds, and those of the four lines beside it.
struct Lines {
  std::array<const double*, 4> values;
  std::array<const double*, 4> bonds;
};

/// Differences come first, so that a nearly floating network keeps its digits.
void apply_to_line(int length, const double* x, const double* along, const double* diagonal,
                   const Lines& beside, double* __restrict product) {
  const auto [x0, x1, x2, x3] = beside.values;
  const auto [b0, b1, b2, b3] = beside.bonds;
  for (int k = 0; k < length; ++k) {
    product[k] = diagonal[k] * x[k] + b0[k] * (x[k] - x0[k]) + b1[k] * (x[k] - x1[k]) +
                 b2[k] * (x[k] - x2[k]) + b3[k] * (x[k] - x3[k]);
  }
  for (int k = 1; k + 1 < length; ++k)
    product[k] += along[k] * (x[k] - x[k + 1]) + along[k - 1] * (x[k] - x[k - 1]);
  const int last = length - 1;
  if (last == 0) return;
  const double around = along[last] * (x[last] - x[0]);
  product[0] += along[0] * (x[0] - x[1]) - around;
  product[last] += along[last - 1] * (x[last] - x[last - 1]) + around;
}

}  // namespace

Slab::Slab(const Communicator& all, const MeshShape& whole, Stretch own)
    : shape(whole), planes(own), bonds{zeros(), zeros(), zeros()}, ground(zeros()), all_(&all) {}

void Slab::exchange(Vector& values) const {
  if (all_->size() == 1) return;
  const auto plane = [&](std::size_t number) {
    return std::as_writable_bytes(std::span(values).subspan(number * shape.plane(), shape.plane()));
  };
  std::vector<MPI_Request> requests;
  requests.reserve(2 * Communicator::requests_for(plane(0).size()));
  all_->agree();
  const bool has_before = planes.size() > 0 && planes.first > 0;
  const bool has_after = planes.size() > 0 && planes.end < shape.counts[0];
  if (has_before) all_->post(plane(1), all_->rank() - 1, 0, requests);
  if (has_after) all_->post(plane(planes.size()), all_->rank() + 1, 0, requests);
  if (has_before) all_->receive(plane(0), all_->rank() - 1, 0);
  if (has_after) all_->receive(plane(planes.size() + 1), all_->rank() + 1, 0);
  all_->wait(requests);
}

// Every line is taken to have four beside it. Across a closed boundary the bonds are 0.
void Slab::apply(const Vector& diagonal, Vector& x, Vector& product) const {
  exchange(x);
  const int lines = shape.counts[1];
  const int length = shape.counts[2];
  const std::size_t plane = shape.plane();
  threads::each_stretch<std::size_t>(
      planes.size() * lines, std::max<double>(1, 1.0 * threads::least_items / length),
      [&](std::size_t first, std::size_t end) {
        std::array<Vector, 3> twisted;
        for (std::size_t number = first; number < end; ++number) {
          const std::size_t start = (number / lines + 1) * plane;
          const auto line = static_cast<int>(number % lines);
          const auto beside = [&](const Vector& values, int other, Vector& room) {
            const std::size_t place = shape.place_of(other, 0);
            const double* found = &values[start + place / length * length];
            if (place % length == 0) return found;
            room.resize(length);
            std::rotate_copy(found, found + place % length, found + length, room.begin());
            return static_cast<const double*>(room.data());
          };
          const std::size_t at = plane + number * length;
          apply_to_line(
              length, &x[at], &bonds[2][at], &diagonal[at],
              {{&x[at - plane], &x[at + plane], beside(x, line - 1, twisted[0]),
                beside(x, line + 1, twisted[1])},
               {&bonds[0][at - plane], &bonds[0][at], beside(bonds[1], line - 1, twisted[2]), &bonds[1][at]}},
              &product[at]);
        }
      });
}

double Slab::dot(const Vector& a, const Vector& b) const {
  const auto tally = [&](std::size_t first, std::size_t end) {
    return std::transform_reduce(own(a).data() + first, own(a).data() + end, own(b).data() + first, 0.0);
  };
  return all_->reduced(threads::tallied(nodes().size(), tally, std::plus()), MPI_SUM);
}

Slab::Vector Slab::sums_of_bonds() const {
  Vector sums = zeros();
  for (std::int64_t node = nodes().first; node < nodes().end; ++node) {
    const std::size_t at = place_of(node);
    sums[at] += bonds[0][at - shape.plane()] + bonds[0][at] + bonds[1][at] + bonds[2][at];
    for (const std::size_t axis : {1, 2}) {
      if (const std::optional<std::int64_t> next = shape.next(node, axis))
        sums[place_of(*next)] += bonds[axis][at];
    }
  }
  return sums;
}

// The joined nodes lie twice as far apart, so the bonds between them count half.
Slab Slab::coarser() const {
  MeshShape halved = shape;
  for (int& count : halved.counts) count = (count + 1) / 2;
  halved.twist /= 2;
  Slab coarse(*all_, halved, {(planes.first + 1) / 2, (planes.end + 1) / 2});
  each_with(coarse, [&](std::size_t fine, std::size_t joined) {
    const std::array<int, 3> at =
        indices_of(shape.counts, static_cast<std::int64_t>(fine) + (planes.first - 1) * shape.plane());
    coarse.ground[joined] += ground[fine] / 2;
    for (std::size_t axis = 0; axis < 3; ++axis) {
      if (halved.counts[axis] > 1 && (at[axis] % 2 == 1 || at[axis] + 1 == shape.counts[axis]))
        coarse.bonds[axis][joined] += bonds[axis][fine] / 2;
    }
  });
  coarse.exchange(coarse.bonds[0]);
  return coarse;
}

}  // namespace findgf::transport
