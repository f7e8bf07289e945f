#include "transport/groups.hpp"

#include <fmt/format.h>

#include <cmath>

#include "parallel/memory.hpp"
#include "transport/budget.hpp"

namespace findgf::transport {

// Starts with the most groups, and halves them until a rank's share fits.
Groups::Groups(const Communicator& all, const Model& model, const RunOptions& options, std::int64_t memory,
               int energies, const std::function<void()>& tick)
    : all_(all),
      count_(options.energy_groups > 0 ? options.energy_groups : std::clamp(energies, 1, all.size())) {
  for (;; count_ /= 2) {
    const bool is_last_try = options.energy_groups > 0 || count_ == 1;
    try {
      all.together([&] { set_up(model, options.solver, memory, tick); });
      // Few energies meet a pole, so a job is not refused for want of room for one.
      if (is_last_try || !all.any(!points().has_room_for_poles())) return;
    } catch (const Error& error) {
      if (error.failure() != Failure::memory || is_last_try) throw;
    }
  }
}

void Groups::set_up(const Model& model, Options options, std::int64_t memory,
                    const std::function<void()>& tick) {
  points_.reset();
  rows_ = {};
  const Communicator& group = own_.emplace(all_.split(number()));
  auto room = static_cast<double>(memory);
  for (const Cells& cells : model.kinds) {
    require_lead_fits(&cells == model.kinds.data() ? "a lead" : "a further lead", cells.size(), room);
    room -= lead_bytes(cells.size());
  }
  require_device_fits("the device", model.size, static_cast<double>(model.size + 2 * model.bond_count),
                      group.size(), room);
  const double overhead = EnergyPoints::overhead_bytes(model, group.size());
  if (overhead >= room) {
    throw Error(Failure::memory,
                fmt::format("the device's values need {} on each rank of a group of {}, which has {}; a "
                            "group of about {:.0f} ranks would fit",
                            parallel::bytes_text(overhead), group.size(), parallel::bytes_text(room),
                            std::ceil(3 * overhead / room * group.size())));
  }
  options.memory_limit = static_cast<std::int64_t>(room - overhead) + 1;
  rows_ = spread_over(group, all_, model.rows, model.size);
  std::function<void()> own_tick = tick;
  // The groups have two sizes at most, which differ by one.
  const Communicator alike = all_.split(2 * group.rank() + group.size() % 2);
  group.together([&] { points_.emplace(group, alike, model, rows_, options, std::move(own_tick)); });
}

}  // namespace findgf::transport
