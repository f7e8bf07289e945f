#include "transport/files/grid_tables.hpp"

#include "io/text_file.hpp"
#include "transport/grid/mesh.hpp"

namespace findgf::transport {
namespace {

void add_gate(const Section& section, std::vector<Gate>& gates) {
  Gate own{"gate" + std::to_string(gates.size())};
  section.fill(fields_of(own));
  auto gate = std::ranges::find(gates, own.name, &Gate::name);
  if (gate == gates.end()) {
    if (!section.has("voltage")) throw section.error("voltage", "is missing");
    gate = gates.insert(gate, std::move(own));
  } else if (section.has("voltage") &&
             std::tie(own.voltage, own.voltage_sweep) != std::tie(gate->voltage, gate->voltage_sweep)) {
    throw section.error("voltage",
                        "differs from that of the earlier gate of this name, to which it is tied; "
                        "leave it out, or give this gate a name of its own");
  }
  section.fill(fields_of(gate->parts.emplace_back()));
}

}  // namespace

Grid read_grid(const Section& top) {
  const Section section = top.table("grid");
  Grid grid;
  if (section.has("potential") && !section.is_text("potential"))
    throw section.error("potential", "must be the name of a table, in quotes");
  section.fill(fields_of(grid));
  top.fill(only(fields_of(grid), {"valley"}));
  if (!top.has("poisson")) top.fill(only(fields_of(grid), {"region"}));
  for (const Section& region : top.tables("region")) {
    for (const char* key : {"doping", "permittivity"}) {
      if (region.has(key) && !top.has("poisson")) throw region.error(key, "needs the table [poisson]");
    }
  }
  if (grid.valleys.empty() != section.has("effective_mass")) {
    throw section.error("effective_mass",
                        grid.valleys.empty()
                            ? "is missing"
                            : "cannot stand beside [[valley]], which gives the masses; leave it out");
  }
  try {
    checked_size(grid);
  } catch (const Error& error) {
    throw io::input_error(section.file(), 0, error.what());
  }
  return grid;
}

std::optional<Poisson> read_poisson(const Section& top, const Grid& grid) {
  if (top.has("gate") && !top.has("poisson")) throw top.error("gate", "needs the table [poisson]");
  if (!top.has("poisson")) return std::nullopt;
  Poisson poisson{grid};
  top.table("poisson").fill(fields_of(poisson));
  top.fill(only(fields_of(poisson), {"region"}));
  for (const Section& gate : top.tables("gate")) add_gate(gate, poisson.gates);
  return poisson;
}

}  // namespace findgf::transport
