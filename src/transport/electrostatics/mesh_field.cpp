#include "transport/electrostatics/mesh_field.hpp"

#include <fmt/format.h>

#include "io/fields.hpp"
#include "parallel/deliver.hpp"
#include "parallel/memory.hpp"
#include "transport/electrostatics/electrostatics.hpp"
#include "transport/grid/mesh.hpp"

namespace findgf::transport {
namespace {

/// Calls visit(node, place) for a slab's nodes and those of its outer planes.
template <class Visit>
void each_near(const Slab& slab, Visit visit) {
  if (slab.planes.size() == 0) return;
  const Stretch near = Stretch{slab.planes.first - 1, slab.planes.end + 1}
                           .within({0, slab.shape.counts[0]})
                           .times(slab.shape.plane());
  for (std::int64_t node = near.first; node < near.end; ++node) visit(node, slab.place_of(node));
}

template <class Item, class Of>
std::vector<Item> send_to_hosts(const Communicator& all, std::span<const std::array<int, 2>> hosts, Of of,
                                std::vector<std::size_t>* counts = nullptr) {
  return parallel::deliver<Item>(
      all,
      [&](auto send) {
        for (std::size_t k = 0; k < hosts.size(); ++k) {
          for (int rank = hosts[k][0]; rank <= hosts[k][1]; ++rank) send(rank, of(k));
        }
      },
      counts);
}

}  // namespace

MeshField::MeshField(const Communicator& all, const Model& model, const Poisson& poisson,
                     std::span<const Position> atoms, const Options& options)
    : all_(all), mesh_(all, model, poisson, atoms), planes_(Multigrid::planes_for(mesh_.shape, all.size())) {
  const double bytes =
      Multigrid::bytes_per_node * static_cast<double>((planes_[all.rank()].size() + 2) * mesh_.shape.plane());
  if (bytes > static_cast<double>(options.memory_limit) / 2) {
    throw Error(Failure::memory,
                fmt::format("Poisson's mesh of {} nodes needs {} on a rank, which is over half of its {}; "
                            "raise poisson.spacing, or use more ranks. Lengths are in nm",
                            mesh_.shape.nodes(), parallel::bytes_text(bytes),
                            parallel::bytes_text(static_cast<double>(options.memory_limit))));
  }
  Slab slab(all, mesh_.shape, planes_[all.rank()]);
  connect(poisson, holds_of(model, poisson, slab, atoms), slab);
  potential_ = step_ = slab.zeros();
  multigrid_ = std::make_unique<Multigrid>(all, std::move(slab), options);
  share_orbitals(atoms);
}

std::vector<MeshField::Hold> MeshField::holds_of(const Model& model, const Poisson& poisson, const Slab& slab,
                                                 std::span<const Position> atoms) const {
  std::vector<Hold> holds(slab.ground.size());
  int electrode = 0;
  for (const Gate& gate : poisson.gates) {
    require(!gate.parts.empty(), "the gate " + io::quoted(gate.name) + " has no box");
    for (const Gate::Part& part : gate.parts) {
      bool has_node = false;
      each_near(slab, [&](std::int64_t node, std::size_t place) {
        if (!mesh_.is_in(part.box, mesh_.position_of(node))) return;
        holds[place] = {electrode, part.offset};
        has_node = true;
      });
      require(all_.any(has_node), fmt::format("the gate {} holds no node of Poisson's mesh, whose nodes lie "
                                              "{:g} nm apart; make it thicker, or the mesh larger",
                                              io::quoted(gate.name), poisson.spacing));
    }
    ++electrode;
  }
  // A contact holds the nodes that its orbitals lie on, so that these have its U.
  const Stretch own = Stretch::of(model.size, all_);
  for (const Terminal& terminal : model.terminals) {
    const std::optional<double> offset = terminal.pinning_offset();
    std::vector<std::int64_t> nodes;
    for (const Index site : terminal.open_sites) {
      if (!offset || !own.contains(site)) continue;
      for (const AtomMesh::Weight& weight : mesh_.weights_of(atoms[site - own.first]))
        nodes.push_back(weight.node);
    }
    for (const std::int64_t node : all_.all_gather_lists<std::int64_t>(nodes)) {
      if (slab.planes.size() == 0 || slab.place_of(node) >= holds.size()) continue;
      Hold& hold = holds[slab.place_of(node)];
      if (hold.electrode >= 0 && hold.electrode != electrode) throw short_circuit(terminal);
      hold = {electrode, offset.value_or(0)};
    }
    ++electrode;
  }
  return holds;
}

void MeshField::connect(const Poisson& poisson, std::span<const Hold> holds, Slab& slab) {
  Vector permittivity(holds.size(), poisson.permittivity.front());
  is_held_.resize(holds.size());
  each_near(slab, [&](std::int64_t node, std::size_t place) {
    for (const Region& region : poisson.regions) {
      if (region.permittivity && mesh_.is_in(region.box, mesh_.position_of(node)))
        permittivity[place] = *region.permittivity;
    }
    is_held_[place] = holds[place].electrode >= 0;
    if (is_held_[place]) held_.emplace_back(place, holds[place]);
  });
  const double volume = mesh_.spacings[0] * mesh_.spacings[1] * mesh_.spacings[2];
  each_near(slab, [&](std::int64_t node, std::size_t here) {
    for (std::size_t axis = 0; axis < 3; ++axis) {
      const std::optional<std::int64_t> next = slab.shape.next(node, axis);
      if (!next || slab.place_of(*next) >= holds.size()) continue;
      const std::size_t there = slab.place_of(*next);
      const double capacitance =
          2 * volume / std::pow(mesh_.spacings[axis], 2) / (1 / permittivity[here] + 1 / permittivity[there]);
      if (!is_held_[here] && !is_held_[there]) slab.bonds[axis][here] = capacitance;
      if (is_held_[here] == is_held_[there] || !slab.nodes().contains(is_held_[here] ? *next : node))
        continue;
      const auto [loose, held] = is_held_[here] ? std::pair(there, here) : std::pair(here, there);
      slab.ground[loose] += capacitance;
      held_bonds_.push_back({loose, capacitance, holds[held]});
    }
  });
}

void MeshField::share_orbitals(std::span<const Position> atoms) {
  const auto host_of = [&](const AtomMesh::Weight& weight) {
    return static_cast<int>(
        std::ranges::upper_bound(planes_, weight.node / mesh_.shape.plane(), {}, &Stretch::end) -
        planes_.begin());
  };
  for (const Position& atom : atoms) {
    const std::vector<AtomMesh::Weight> weights = mesh_.weights_of(atom);
    hosts_.push_back({host_of(weights.front()), host_of(weights.back())});
  }
  for (const Position& atom : send_to_hosts<Position>(
           all_, hosts_, [&](std::size_t k) { return atoms[k]; }, &visitors_from_)) {
    for (const auto& [node, value] : mesh_.weights_of(atom))
      parts_.push_back({multigrid_->slab().place_of(node), value});
    first_parts_.push_back(parts_.size());
  }
}

MeshField::Vector MeshField::to_visitors(std::span<const double> values) const {
  return send_to_hosts<double>(all_, hosts_, [&](std::size_t k) { return values[k]; });
}

void MeshField::spread(std::span<const double> of_visitors, Vector& nodes) const {
  for (std::size_t visitor = 0; visitor < of_visitors.size(); ++visitor) {
    for (const auto& [place, weight] : parts_of(visitor)) {
      if (!is_held_[place]) nodes[place] += coulomb * weight * of_visitors[visitor];
    }
  }
}

MeshField::Vector MeshField::at_visitors(const Vector& nodes) const {
  Vector values(first_parts_.size() - 1);
  for (std::size_t visitor = 0; visitor < values.size(); ++visitor) {
    for (const auto& [place, weight] : parts_of(visitor)) values[visitor] += weight * nodes[place];
  }
  return values;
}

MeshField::Vector MeshField::at_orbitals(const Vector& nodes) const {
  const Vector visited = at_visitors(nodes);
  std::vector<std::span<const double>> out;
  const double* next = visited.data();
  for (const std::size_t count : visitors_from_) out.emplace_back(std::exchange(next, next + count), count);
  std::vector<std::size_t> places;
  const Vector by_host = all_.all_to_all<double>(out, &places);
  std::exclusive_scan(places.begin(), places.end(), places.begin(), std::size_t{0});
  Vector values(hosts_.size());
  for (std::size_t k = 0; k < values.size(); ++k) {
    for (int rank = hosts_[k][0]; rank <= hosts_[k][1]; ++rank) values[k] = by_host[places[rank]++];
  }
  return values;
}

void MeshField::hold(const Bias& bias) {
  bias_ = bias;
  for (const auto& [place, hold] : held_) potential_[place] = hold.offset - voltage_of(bias, hold.electrode);
}

void MeshField::fill(double potential) {
  std::ranges::fill(potential_, potential);
  hold(Bias(bias_));
}

// Conjugate gradients. The cycle lumps each orbital's response onto its nodes.
MeshField::Step MeshField::find_step(std::span<const double> excess, std::span<const double> response,
                                     double accuracy) {
  constexpr int most_iterations = 500;
  const Slab& slab = multigrid_->slab();
  const Vector responses = to_visitors(response);
  Vector product = slab.zeros();
  spread(responses, product);
  multigrid_->set_response(product);

  Vector residual = slab.zeros();
  slab.apply(slab.ground, potential_, residual);
  for (double& value : residual) value = -value;
  for (const auto& [place, capacitance, hold] : held_bonds_)
    residual[place] += capacitance * (hold.offset - voltage_of(bias_, hold.electrode));
  spread(to_visitors(excess), residual);

  std::ranges::fill(step_, 0);
  Vector direction = slab.zeros();
  double gain = 0;
  double before = 1;
  for (int iteration = 0;; ++iteration) {
    multigrid_->cycle(residual, product);
    const double size = slab.dot(residual, product);
    if (size <= accuracy * accuracy * gain || size < 1e-30) break;
    if (iteration == most_iterations || !std::isfinite(size))
      throw Error(Failure::numerical,
                  "Poisson's equation has no solution on its mesh; add a gate, or donors");
    const double turn = size / std::exchange(before, size);
    threads::each_item(direction.size(),
                       [&](std::size_t k) { direction[k] = product[k] + turn * direction[k]; });
    slab.apply(slab.ground, direction, product);
    Vector moved = at_visitors(direction);
    std::ranges::transform(moved, responses, moved.begin(), std::multiplies());
    spread(moved, product);
    const double length = size / slab.dot(direction, product);
    threads::each_item(step_.size(), [&](std::size_t k) {
      step_[k] += length * direction[k];
      residual[k] -= length * product[k];
    });
    gain += length * size;
  }
  return {at_orbitals(step_), gain / coulomb};
}

void MeshField::advance(double share) {
  threads::each_item(step_.size(), [&](std::size_t k) { potential_[k] += share * step_[k]; });
}

// A gate also answers for the orbitals' charge on its own nodes.
MeshField::Vector MeshField::gate_charges(std::span<const double> excess, std::size_t gates) const {
  Vector charges(gates + bias_.mu.size());
  for (const auto& [place, capacitance, hold] : held_bonds_)
    charges[hold.electrode] +=
        capacitance / coulomb * (potential_[place] - hold.offset + voltage_of(bias_, hold.electrode));
  const Slab& slab = multigrid_->slab();
  Vector on_nodes = slab.zeros();
  for (std::size_t visitor = 0; const double value : to_visitors(excess)) {
    for (const auto& [place, weight] : parts_of(visitor++)) on_nodes[place] += weight * value;
  }
  const Stretch own{slab.shape.plane(), slab.shape.plane() + std::ssize(slab.own(on_nodes))};
  for (const auto& [place, hold] : held_)
    charges[hold.electrode] += own.contains(static_cast<std::int64_t>(place)) ? on_nodes[place] : 0;
  charges.resize(gates);
  all_.reduce(std::span(charges), MPI_SUM);
  return charges;
}

MeshField::Vector MeshField::whole() const {
  const Vector stored = all_.gather<double>(multigrid_->slab().own(potential_));
  std::array<std::size_t, 3> strides{1, 1, 1};  // of the shape's axes
  for (std::size_t k = 0; k < 9; ++k)
    strides[k / 3] *= mesh_.axes[k % 3] > mesh_.axes[k / 3] ? mesh_.shape.counts[k % 3] : 1;
  Vector values(stored.size());
  for (std::int64_t node = 0; node < std::ssize(stored); ++node) {
    const std::array<int, 3> at = indices_of(mesh_.shape.counts, node);
    values[std::inner_product(at.begin(), at.end(), strides.begin(), std::size_t{0})] = stored[node];
  }
  return values;
}

}  // namespace findgf::transport
