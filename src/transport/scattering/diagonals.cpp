#include "transport/scattering/diagonals.hpp"

#include <utility>

namespace findgf::transport {

Diagonals::Diagonals(const Model& model, std::vector<GridMode> modes, std::int64_t energies, Stretch own,
                     Stretch sites)
    : model_(model),
      modes_(std::move(modes)),
      energies_(energies),
      own_(own),
      sites_(sites),
      width_(width_for(model)),
      values_(own.size() * width_ * sites.size()) {}

std::size_t Diagonals::offset(int flavour, Part part) const {
  return (flavour * (width_ / model_.flavours.size()) + part) * sites_.size();
}

std::span<const double> Diagonals::at(std::int64_t energy, int flavour, Part part) const {
  if (own_.contains(energy)) {
    return std::span(values_).subspan((energy - own_.first) * width_ * sites_.size() + offset(flavour, part),
                                      sites_.size());
  }
  const auto ghost = ghosts_.find(energy);
  if (ghost == ghosts_.end()) return {};
  return std::span(ghost->second).subspan(offset(flavour, part), sites_.size());
}

// Gᵖ = i(Gr − Gr†) − Gⁿ, so G> needs no pass of its own.
void Diagonals::add(std::span<double> to, std::int64_t energy, const Subsystem& subsystem,
                    std::span<const Complex> retarded, std::span<const double> filled) const {
  const std::span<double> row = to.subspan((energy - own_.first) * width_ * sites_.size());
  const auto add_part = [&](Part part, auto value_at) {
    double* sums = row.data() + offset(subsystem.flavour, part);
    for (std::size_t i = 0; i < filled.size(); ++i) sums[i] += subsystem.local_weight * value_at(i);
  };
  add_part(electrons, [&](std::size_t i) { return filled[i]; });
  add_part(holes, [&](std::size_t i) { return -2 * retarded[i].imag() - filled[i]; });
  if (model_.is_dephased()) add_part(real_part, [&](std::size_t i) { return retarded[i].real(); });
}

bool Diagonals::is_needed_by(Stretch energies, std::int64_t energy) const {
  return !energies.contains(energy) && std::ranges::any_of(modes_, [&](const GridMode& mode) {
    // An end of the grid also stands for what lies beyond it.
    return energies.contains(energy - mode.steps) || energies.contains(energy + mode.steps) ||
           (energy == 0 && energies.first < mode.steps) ||
           (energy == energies_ - 1 && energies.end + mode.steps > energies_);
  });
}

void Diagonals::set(const Communicator& all, std::vector<double> values) {
  values_ = std::move(values);
  // An accelerated guess may overshoot, and a negative rate would not be causal.
  const std::size_t parts = width_ / model_.flavours.size();
  for (std::size_t row = 0; row < own_.size() * width_; ++row) {
    if (row % parts == real_part) continue;
    for (double& value : std::span(values_).subspan(row * sites_.size(), sites_.size()))
      value = std::max(value, 0.0);
  }

  const auto blocks = all.all_gather(std::array{own_, sites_});
  // Calls visit(energy, start, count) for each run of our sites that one rank has and another needs.
  const auto each_run = [&](Stretch had, Stretch needing, Stretch their_sites, auto visit) {
    const Stretch common = sites_.within(their_sites);
    for (std::int64_t energy = had.first; energy < had.end && common.size() > 0; ++energy) {
      if (!is_needed_by(needing, energy)) continue;
      for (std::size_t row = 0; row < width_; ++row)
        visit(energy, row * sites_.size() + common.first - sites_.first, common.size());
    }
  };
  std::vector<std::vector<double>> out;
  for (const auto& [energies, sites] : blocks) {
    each_run(own_, energies, sites,
             [&, &to = out.emplace_back()](std::int64_t energy, std::size_t start, std::size_t count) {
               const double* first = values_.data() + (energy - own_.first) * width_ * sites_.size() + start;
               to.insert(to.end(), first, first + count);
             });
  }
  const std::vector<double> arrived = all.all_to_all<double>(out);
  const double* next = arrived.data();
  for (const auto& [energies, sites] : blocks) {
    each_run(energies, own_, sites, [&](std::int64_t energy, std::size_t start, std::size_t count) {
      std::vector<double>& ghost = ghosts_.try_emplace(energy, width_ * sites_.size()).first->second;
      std::copy_n(std::exchange(next, next + count), count, ghost.data() + start);
    });
  }
}

Scattering Diagonals::scattering(std::int64_t energy, int flavour) const {
  std::vector<double> in(sites_.size());
  std::vector<double> out(sites_.size());
  const auto add = [&](std::vector<double>& sums, double factor, std::int64_t from, Part part) {
    for (std::size_t i = 0; const double value : at(from, flavour, part)) sums[i++] += factor * value;
  };
  for (const auto& [steps, quantum, emission, absorption] : modes_) {
    add(in, emission, energy + steps, electrons);
    add(in, absorption, energy - steps, electrons);
    add(out, emission, energy - steps, holes);
    add(out, absorption, energy + steps, holes);
  }
  std::vector<double> level_shift(sites_.size());
  if (model_.is_dephased()) {
    add(in, model_.dephasing.strength, energy, electrons);
    add(out, model_.dephasing.strength, energy, holes);
    add(level_shift, model_.dephasing.strength, energy, real_part);
  }
  std::vector<Complex> retarded;
  for (std::size_t i = 0; i < in.size(); ++i) retarded.emplace_back(level_shift[i], -(in[i] + out[i]) / 2);
  return {std::move(retarded), std::move(in)};
}

std::vector<double> Diagonals::power() const {
  std::vector<double> sums(sites_.size());
  for (std::int64_t energy = own_.first; energy < own_.end; ++energy) {
    for (int flavour = 0; flavour < std::ssize(model_.flavours); ++flavour) {
      const std::span<const double> filled = at(energy, flavour, electrons);
      const auto add = [&](double factor, std::int64_t to) {
        factor *= model_.flavours[flavour].weight;
        for (std::size_t i = 0; const double empty : at(to, flavour, holes)) {
          sums[i] += factor * filled[i] * empty;
          ++i;
        }
      };
      for (const GridMode& mode : modes_) {
        add(mode.energy * mode.emission, energy - mode.steps);
        add(-mode.energy * mode.absorption, energy + mode.steps);
      }
    }
  }
  return sums;
}

double Diagonals::share_beyond_grid(const Communicator& all) const {
  std::array<double, 2> beyond_and_within{};
  for (std::int64_t energy = own_.first; energy < own_.end; ++energy) {
    for (int flavour = 0; flavour < std::ssize(model_.flavours); ++flavour) {
      const std::span<const double> filled = at(energy, flavour, electrons);
      const auto add = [&](double factor, std::int64_t to) {
        const bool is_within = 0 <= to && to < energies_;
        const std::span<const double> empty =
            at(std::clamp<std::int64_t>(to, 0, energies_ - 1), flavour, holes);
        beyond_and_within[is_within ? 1 : 0] +=
            factor * std::inner_product(empty.begin(), empty.end(), filled.begin(), 0.0);
      };
      for (const GridMode& mode : modes_) {
        add(mode.emission, energy - mode.steps);
        add(mode.absorption, energy + mode.steps);
      }
    }
  }
  all.reduce(std::span<double>(beyond_and_within), MPI_SUM);
  const auto [beyond, within] = beyond_and_within;
  return beyond > 0 ? beyond / (beyond + within) : 0;
}

}  // namespace findgf::transport
