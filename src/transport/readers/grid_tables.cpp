#include "transport/readers/grid_tables.hpp"

#include "io/text_file.hpp"
#include "transport/model/mesh.hpp"

namespace findgf::transport {
namespace {

Box read_box(const Section& section) {
  Box box;
  for (std::size_t axis = 0; const char* key : {"x", "y", "z"}) {
    const std::vector<double> ends =
        section.has(key) ? section.numbers(key) : std::vector{Box::whole[0], Box::whole[1]};
    if (ends.size() != 2 || ends[0] > ends[1])
      throw section.error(key, "must be [from, to], in nm, with from <= to");
    box.axes[axis++] = {ends[0], ends[1]};
  }
  return box;
}

Region read_region(const Section& section) {
  Region region{read_box(section)};
  if (section.has("doping")) region.doping = section.number("doping");
  if (section.has("permittivity")) region.permittivity = section.number("permittivity");
  if (section.has("insulator")) region.insulator = section.flag("insulator");
  if (region.permittivity.value_or(1) <= 0) throw section.error("permittivity", "must be above 0");
  return region;
}

void add_gate(const Section& section, std::vector<Gate>& gates) {
  const std::string name = section.has("name") ? section.text("name") : "gate" + std::to_string(gates.size());
  auto gate = std::ranges::find(gates, name, &Gate::name);
  if (gate == gates.end()) {
    auto [voltage, sweep] = read_sweep(section, "voltage");
    gate = gates.insert(gate, {name, {}, voltage, std::move(sweep)});
  } else if (section.has("voltage") &&
             read_sweep(section, "voltage") != std::pair(gate->voltage, gate->voltage_sweep)) {
    throw section.error("voltage",
                        "differs from that of the earlier gate of this name, to which it is tied; "
                        "leave it out, or give this gate a name of its own");
  }
  gate->parts.push_back({read_box(section), section.number("offset", 0)});
}

}  // namespace

Section grid_section(const Section& top) {
  return top.table("grid", {"shape", "spacing", "effective_mass", "potential", "free_dimensions"});
}

Section poisson_section(const Section& top) {
  return top.table("poisson", {"permittivity", "doping", "tolerance", "max_iterations"});
}

std::pair<double, std::vector<double>> read_sweep(const Section& section, const std::string& key) {
  if (!section.is_list(key)) return {section.number(key), {}};
  const std::vector<double> values = section.numbers(key);
  if (values.empty()) throw section.error(key, "is empty");
  return {values.front(), values};
}

Grid read_grid(const Section& top) {
  const Section section = grid_section(top);
  Grid grid{section.wholes("shape", 1, 1'000'000'000), section.number("spacing")};
  grid.free_dimensions = section.whole("free_dimensions", 0, 2, 0);
  for (const Section& valley : top.tables("valley", {"mass", "degeneracy"})) {
    std::vector<double> mass = valley.numbers("mass");
    if (mass.size() == 1) mass = std::vector(3, mass[0]);
    if (mass.size() != 3) throw valley.error("mass", "must be one number, or three: along x, y and z");
    grid.valleys.push_back({{mass[0], mass[1], mass[2]}, valley.number("degeneracy", 1)});
  }
  if (grid.valleys.empty()) {
    grid.effective_mass = section.number("effective_mass");
  } else if (section.has("effective_mass")) {
    throw section.error("effective_mass",
                        "cannot stand beside [[valley]], which gives the masses; leave it out");
  }
  try {
    checked_size(grid);
  } catch (const Error& error) {
    throw io::input_error(section.file(), 0, error.what());
  }
  return grid;
}

std::optional<Poisson> read_poisson(const Section& top, const Grid& grid) {
  for (const char* key : {"region", "gate"}) {
    if (top.has(key) && !top.has("poisson")) throw top.error(key, "needs the table [poisson]");
  }
  if (!top.has("poisson")) return std::nullopt;
  const Section section = poisson_section(top);
  Poisson poisson{grid};
  if (!section.is_text("permittivity")) poisson.permittivity = {section.number("permittivity")};
  if (poisson.permittivity[0] <= 0) throw section.error("permittivity", "must be above 0");
  if (section.has("doping") && !section.is_text("doping")) poisson.doping = {section.number("doping")};
  poisson.tolerance = section.number("tolerance", poisson.tolerance);
  if (poisson.tolerance < 1e-10 || poisson.tolerance >= 1)
    throw section.error("tolerance", "must be from 1e-10 to below 1");
  poisson.max_iterations = section.whole("max_iterations", 1, 1'000'000, poisson.max_iterations);
  for (const Section& region : top.tables("region", {"x", "y", "z", "doping", "permittivity", "insulator"}))
    poisson.regions.push_back(read_region(region));
  for (const Section& gate : top.tables("gate", {"name", "x", "y", "z", "voltage", "offset"}))
    add_gate(gate, poisson.gates);
  return poisson;
}

}  // namespace findgf::transport
