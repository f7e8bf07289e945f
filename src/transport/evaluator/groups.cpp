#include "transport/evaluator/groups.hpp"

#include <fmt/format.h>

#include <cmath>

#include "parallel/memory.hpp"
#include "transport/model/budget.hpp"
#include "transport/observables/needs.hpp"

namespace findgf::transport {

// Starts with the most groups, and halves them until a rank's share fits.
Groups::Groups(const Communicator& all, const Problem& fullest, const RunOptions& options,
               std::int64_t memory, int points, const Tick& tick)
    : all_(all),
      count_(options.energy_groups > 0 ? options.energy_groups : std::clamp(points, 1, all.size())) {
  const auto form = [&] { set_up(fullest, options.solver, memory, tick); };
  const auto is_last_try = [&] { return options.energy_groups > 0 || count_ == 1; };
  while (!is_last_try() && (!all.fits(form) || all.any(solver().spare_bytes() < 0))) count_ /= 2;
  // Few energies meet a pole, so a job is not refused for want of room for one.
  if (is_last_try()) {
    try {
      all.together(form);
    } catch (const Error& error) {
      if (error.failure() != Failure::memory || !fullest.model.lead_room.is_short) throw;
      throw Error(Failure::memory,
                  std::string(error.what()) + ". Large leads take their share of a rank's memory first");
    }
  }
  add_seats(fullest, options.solver, memory, points, tick);
  has_room_to_spare_ = !all.any(seats() * solver().spare_bytes() < 4 * solver().bytes());
}

void Groups::add_seats(const Problem& fullest, Options options, std::int64_t memory, int points,
                       const Tick& tick) {
  constexpr double share_for_solvers = 0.6;  // the rest is for the leads' solutions and the integrals' sums
  constexpr double bytes_of_a_ladders_site = 2e4;
  const Model& model = fullest.model;
  const auto all_bytes = static_cast<double>(memory);
  const double ladder = model.phonons.empty() ? 0
                                              : bytes_of_a_ladders_site * model.size *
                                                    static_cast<double>(model.flavours.size());
  const double fit = share_for_solvers * all_bytes / (all_bytes - solver().spare_bytes() + ladder);
  const double wanted = own().size() > 1 ? 1 : std::min(options.threads, (points - 1) / count_ + 1);
  const int seats = all_.reduced(static_cast<int>(std::min(wanted, fit)), MPI_MIN);
  if (seats <= 1) return;
  options.threads /= seats;
  options.memory_limit = static_cast<std::int64_t>(all_bytes / seats - (all_bytes - room_for_solver_));
  for (int seat = 0; seat < seats; ++seat)
    twins_.emplace_back(
        *solver_, options, seat == 0 ? tick : [] {});
  twins_.back().contacts(fullest);  // which keeps the first one's crystals
  solver_.reset();
}

DeviceRows Groups::rows_of_group(const Problem& problem) const {
  DeviceRows rows = spread_over(own(), *alike_, all_, problem.state.hamiltonian->rows, problem.model.size);
  if (!problem.model.rows().link_terms) return rows;
  all_.agree();
  own().together([&] { problem.model.listing.add_links(own(), rows); });
  return rows;
}

void Groups::load(const Problem& problem) {
  if (!all_.any(loaded_.lock() != problem.state.hamiltonian)) return;
  loaded_.reset();
  commons_->rows = rows_of_group(problem);
  for (int seat = 0; seat < seats(); ++seat) solver(seat).reload();
  loaded_ = problem.state.hamiltonian;
}

Groups::Placement Groups::place_another(const Problem& problem) {
  if (!has_room_to_spare_) return {all_, 0, 1, problem.state.hamiltonian->rows};
  load(problem);
  return {own(), number(), count_, rows()};
}

void Groups::set_up(const Problem& fullest, Options options, std::int64_t memory, const Tick& tick) {
  solver_.reset();
  const Model& model = fullest.model;
  const Communicator& group = own_.emplace(all_.split(number()));
  const Communicator& alike = alike_.emplace(alike_in(all_, group));
  const double room =
      static_cast<double>(memory) - model.require_room_for_leads(group.size(), static_cast<double>(memory));
  require_device_fits("the device", model.size, static_cast<double>(model.size + 2 * model.bond_count),
                      group.size(), room);
  const double overhead = PointSolver::overhead_bytes(model, fullest.request.parts(), group.size());
  if (overhead >= room) {
    throw Error(Failure::memory,
                fmt::format("the device's values need {} on each rank of a group of {}, which has {}; a "
                            "group of about {:.0f} ranks would fit",
                            parallel::bytes_text(overhead), group.size(), parallel::bytes_text(room),
                            std::ceil(3 * overhead / room * group.size())));
  }
  room_for_solver_ = room - overhead;
  options.memory_limit = static_cast<std::int64_t>(room_for_solver_) + 1;
  commons_.emplace().rows = rows_of_group(fullest);
  loaded_ = fullest.state.hamiltonian;
  // A rank that failed from here to the solver's agreements would leave the others waiting.
  Tick own_tick = tick;
  const Needs most = most_needs_of(fullest);
  all_.agree();
  group.together(
      [&] { solver_.emplace(group, alike, fullest, most, *commons_, options, std::move(own_tick)); });
}

}  // namespace findgf::transport
