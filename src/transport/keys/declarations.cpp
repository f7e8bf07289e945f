// The one declaration of each member of a job, and of each key of the device file. Reading, checking,
// hashing, sending, saving, the Python bindings and the manual's tables all walk these. A default is the
// member's own.
//
// Each function names all members of its struct in a binding, so that a new one does not compile until it is
// declared here. The names are hashed, and so are part of the checkpoints' format.

#include "transport/keys/declarations.hpp"

#include <algorithm>

namespace findgf::transport {
namespace {

constexpr Range positive = Range::above(0);
constexpr Range zero_or_more = Range::from(0);
constexpr Range one_or_more = Range::from(1);
constexpr Range fraction{0, 1};

Field key(const char* name, Place place, const char* meaning) {
  return {name, std::move(place), meaning};
}
/// Only the file has it.
Field file_key(const char* name, const char* meaning) {
  return {name, {}, meaning};
}
/// Only the job has it.
Field member(const char* name, Place place) {
  return {name, std::move(place)};
}

Fields joined(Fields fields, const Fields& more) {
  fields.insert(fields.end(), more.begin(), more.end());
  return fields;
}

Fields fields_of(Flavour& flavour) {
  auto& [weight, free_mass] = flavour;
  return {member("weight", &weight).in(positive).outdating(Scope::states),
          member("free_mass", &free_mass).in(positive).outdating(Scope::states)};
}

Fields fields_of(KPoint& point) {
  auto& [k, weight] = point;
  return {member("k", k), member("weight", &weight).in(positive).outdating(Scope::states)};
}

Fields fields_of(Integration& integration) {
  auto& [tolerance, max_points] = integration;
  return {key("tolerance", &tolerance, "of each integral, relative to its own largest entry")
              .in({1e-12, 1, true})
              .by_default("1e-05; with phonons 0.001"),
          key("max_points", &max_points,
              "where refining stops, with a warning; for each k-point, spin, valley and bias point")
              .in(one_or_more)};
}

Fields fields_of(Dephasing& dephasing) {
  auto& [strength, tolerance, max_iterations] = dephasing;
  return {key("strength", &strength, "D in eV², for Σr = D · diag(Gr) and Σ< = D · diag(G<)")
              .in(zero_or_more)
              .needed(),
          key("tolerance", &tolerance, "on the relative change of Σr and of Σ<").in(fraction),
          key("max_iterations", &max_iterations, "at one energy, after which the run exits with 3")
              .in(one_or_more)
              .outdating(Scope::run)};
}

Fields fields_of(Phonon& phonon) {
  auto& [energy, strength, temperature, deformation_potential, mass_density, sound_velocity, valleys] =
      phonon;
  // The ranges of the last three are wide for any solid, and keep out the same numbers in CGS units.
  return {key("energy", &energy, "ħω; 0 for an elastic mode").in(zero_or_more).needed(),
          key("strength", &strength, "D, in eV²").in(zero_or_more).by_default("needed without the next"),
          key("deformation_potential", &deformation_potential,
              "on a grid, in place of `strength`: in eV for an elastic mode, and else in eV/nm")
              .in(Range::from_to(0, 1e4)),
          key("mass_density", &mass_density, "in kg/m³, with a deformation potential")
              .in(Range::from_to(100, 1e5)),
          key("sound_velocity", &sound_velocity, "in m/s, with that of an elastic mode")
              .in(Range::from_to(100, 5e4)),
          key("valleys", &valleys, "that it scatters into: `\"same\"` or `\"other\"`"),
          key("temperature", &temperature, "of the lattice").in(zero_or_more)};
}

Fields fields_of(Born& born) {
  auto& [tolerance, max_iterations] = born;
  return {key("tolerance", &tolerance,
              "on the relative change of G, and on the conservation of current; a tenth of the integration's "
              "serves if that is less")
              .in(fraction),
          key("max_iterations", &max_iterations, "of one ladder, after which the run exits with 3")
              .in(one_or_more)
              .outdating(Scope::run)};
}

Fields fields_of(Valley& valley) {
  auto& [mass, degeneracy] = valley;
  return {key("mass", mass, "one number, or three: along the grid's axes and then its free directions")
              .in(positive)
              .needed(),
          key("degeneracy", &degeneracy, "how many valleys it stands for").in(positive)};
}

Fields fields_of(Box& box) {
  auto& [x, y, z] = box.axes;
  const auto axis = [](const char* name, std::span<double> ends, const char* meaning) -> Field {
    return key(name, ends, meaning)
        .in(Range::from_to(Box::whole[0], Box::whole[1]))
        .by_default("the whole axis");
  };
  return {axis("x", x, "[from, to] in nm, ends included; a grid's node i is at i · spacing"),
          axis("y", y, "the same along the second axis"), axis("z", z, "and along the third")};
}

Fields fields_of(Region& region) {
  auto& [box, doping, permittivity, insulator, mass, band_offset, donors] = region;
  return joined(
      fields_of(box),
      {key("doping", &doping, "in cm⁻³, donors positive"),
       key("permittivity", &permittivity, "relative to the vacuum's").in(positive),
       key("insulator", &insulator, "true for a hard wall with no doping, in the leads too"),
       key("mass", Triples{&mass, true},
           "in place of the grid's; with valleys a list, with one number or three for each")
           .in(positive),
       key("band_offset", &band_offset, "is added to the grid's potential"),
       key("donors", &donors, "for atoms, in place of `doping`: on each orbital, and negative for acceptors")
           .in(Range::from_to(-10, 10))});
}

template <class T>
Fields usual() {
  static T defaults{};
  return fields_of(defaults);
}

template <class T>
Nested nested(T& value) {
  return {Nested::one, [] { return 1; }, [](std::size_t) {}, [&](std::size_t) { return fields_of(value); },
          usual<T>};
}

template <class T>
Nested nested(std::optional<T>& value) {
  return {Nested::optional, [&] { return value ? 1 : 0; },
          [&](std::size_t count) {
            if (count == 0) value.reset();
            if (count > 0 && !value) value.emplace();
          },
          [&](std::size_t) { return fields_of(*value); }, usual<T>};
}

template <class T>
Nested nested(std::vector<T>& values) {
  return {Nested::list, [&] { return values.size(); }, [&](std::size_t count) { values.resize(count); },
          [&](std::size_t k) { return fields_of(values[k]); }, usual<T>};
}

std::vector<FileTable> declare_tables() {
  std::vector<FileTable> tables{
      {"", false, "before the first table", usual<Job>()},
      {"device", false, "a device of any matrices", usual<Device>()},
      {"wannier90",
       false,
       "a wire or a sheet of a Wannier90 model",
       {file_key("file", "a `_hr.dat` or a `_tb.dat`").needed(),
        file_key("direction", "the lattice vector along the wire; the other two are periodic")
            .in(Range::from_to(1, 3))
            .needed(),
        file_key("cells", "the device's length; the leads' cells are as thick as the hoppings reach")
            .in(Range::from_to(1, 1 << 24))
            .needed(),
        file_key("repeat", "one or two numbers: so many copies along the two lattice vectors across")
            .in(Range::from_to(1, 10000))
            .by_default("1"),
        file_key("potential",
                 "a table with a line for each cell along the wire, which has one value, one for each copy "
                 "across, "
                 "or one for each orbital")
            .by_default("0")}},
      {"grid", false, "an effective-mass device with hard walls", usual<Grid>()},
      {"valley", true, "in place of `grid.effective_mass`", usual<Valley>()},
      {"lead", true, "those of `[wannier90]` and `[grid]` begin with their two ends", usual<Lead>()},
      {"energy",
       false,
       "the energies of the spectra",
       {file_key("values", "a list; or else the next three"), file_key("min", "the first energy"),
        file_key("max", "the last"),
        file_key("count", "how many, in even steps").in(Range::from_to(1, 1e7))}},
      {"integration", false, "has findgf choose the integrals' energies, as it also does with no `[energy]`",
       usual<Integration>()},
      {"kpoints",
       false,
       "for a model that is periodic across the current",
       {file_key("mesh", "[n₁, n₂], for k = (j + ½)/n − ½; or else `values`").in(Range::from_to(1, 1e6)),
        file_key("values", "a list of pairs, in units of the reciprocal lattice vectors"),
        file_key("weights", "one for each of the values").in(positive).by_default("equal"),
        file_key("total", "what the weights are scaled to add up to; below 1 for a part of the zone")
            .in(positive)
            .by_default("1")}},
      {"dephasing", false, "elastic scattering", usual<Dephasing>()},
      {"phonon", true, "a mode with local coupling", usual<Phonon>()},
      {"born", false, "the iteration for phonons", usual<Born>()},
      {"poisson", false, "makes the potential consistent with the electrons", usual<Poisson>()},
      {"region", true, "a material; what it sets overrides the regions before it", usual<Region>()},
      {"gate", true, "with `[poisson]`; a box at a fixed potential, which on a grid has no electrons",
       joined(usual<Gate>(), usual<Gate::Part>())},
      {"output", false, "only the work for these is done", usual<Observables>()}};
  for (FileTable& table : tables)
    std::erase_if(table.keys, [](const Field& field) { return field.meaning == nullptr; });
  return tables;
}

}  // namespace

// A self-energy that is code is hashed by its values.
Fields fields_of(Lead& lead) {
  auto& [name, h00, h01, coupling, s00, s01, coupling_overlap, mu, temperature, mu_sweep, holes_of, eta,
         orbitals, box, broadening, self_energy, band_edges, offset] = lead;
  Fields fields{
      key("name", &name, "for the results").by_default("lead0, lead1, …").outdating(Scope::results),
      key("mu", Sweep{&mu, &mu_sweep},
          "the chemical potential; a list or `{min = …, max = …, count = …}` is swept")
          .by_default("needed without `holes_of`")
          .outdating(Scope::run),
      key("temperature", &temperature, "of its electrons").in(zero_or_more),
      key("h00", &h00,
          "a cell, m × m; `[device]` needs this and the next two, and only it takes the six matrices"),
      key("h01", &h01, "a cell to the next, away from the device"),
      key("coupling", &coupling, "the device to the first cell, n × m"),
      key("s00", &s00, "the same blocks of the overlap").by_default("1"),
      key("s01", &s01, "as `h01`").by_default("0"),
      key("coupling_overlap", &coupling_overlap, "as `coupling`").by_default("0"),
      file_key(
          "blocks",
          "a list of matrices, each with the orthonormal columns of one block of a conservation law; the "
          "lead becomes one for each, named `name.0`, `name.1`, …"),
      file_key("holes", "true if the second half of the `blocks` are the holes of the first half, in order")
          .by_default("false"),
      key("holes_of", &holes_of,
          "the name of the lead whose electrons these are the holes of; it overrides `mu` and "
          "`temperature`"),
      key("eta", &eta, "the spectra take this lead at E + i · eta").in(zero_or_more),
      key("broadening", &broadening, "in place of the matrices: Γ of a wide-band contact, which is above 0")
          .in(zero_or_more),
      key("offset", &offset, "with `[poisson]`, U = mu + offset on such a contact"),
      key("orbitals", &orbitals, "that it lies on, from 0; or else a box").in(zero_or_more),
      member("band_edges", &band_edges)};
  return joined(std::move(fields), fields_of(box));
}

Fields fields_of(Device& device) {
  auto& [hamiltonian, overlap, leads, positions, flavours, is_spin_polarised, free_dimensions, free_spacing,
         node_volume, eta, self_energy, lattice, modes, slice_size] = device;
  return {key("hamiltonian", &hamiltonian, "a Hermitian matrix, n × n; a list of two is for spin up and down")
              .needed(),
          key("overlap", &overlap, "a positive definite one").by_default("1"),
          key("positions", &positions,
              "a table with x, y and perhaps z for each orbital, in nm; for pictures, boxes and `[poisson]`"),
          // It is hashed with the mesh that needs it.
          key("lattice", Triples{&lattice},
              "for `[poisson]`: the one or two vectors that `cells` counts in, in nm")
              .outdating(Scope::run),
          file_key("cells",
                   "the lattice vectors across the current; a matrix then has a block of columns for each"),
          key("eta", &eta, "the spectra take the device and its couplings at E + i · eta").in(zero_or_more),
          key("self_energy", &self_energy, "any matrix, n × n: a fixed Σr that no reservoir feeds")
              .by_default("0"),
          member("lead", nested(leads)), member("flavour", nested(flavours)),
          member("is_spin_polarised", &is_spin_polarised),
          member("free_dimensions", &free_dimensions).in(Range::from_to(0, 2)),
          member("free_spacing", &free_spacing).in(positive),
          member("modes", &modes).in(Range::from_to(-1, 1e9)),
          member("slice_size", &slice_size).in(zero_or_more),
          // It is hashed with the phonons that need it.
          member("node_volume", &node_volume).in(zero_or_more).outdating(Scope::run)};
}

// The flags are declared with their datasets.
Fields fields_of(Observables& wanted) {
  return {
      key("observables", Choice{&wanted, false}, "a list of the names in [results.md](results.md)"),
      key("per_energy", Choice{&wanted, true},
          "the same of those with a value for each energy and orbital or link"),
      key("eigenvalues", &wanted.eigenvalues, "how many of each transmission").in(Range::from_to(0, 10000)),
      file_key("orbitals", "a list, from 0: the DOS of every kind and the links are of these alone")
          .in(zero_or_more)
          .by_default("all"),
      key("by_kpoint", &wanted.by_kpoint, "true to write the spectra of each spin and k-point too")
          .outdating(Scope::results),
      member("are_chosen", &wanted.are_chosen).outdating(Scope::results)};
}

Fields fields_of(Grid& grid) {
  auto& [shape, spacing, effective_mass, potential, free_dimensions, valleys, spacings, regions, modes] =
      grid;
  return {
      key("shape", &shape, "one to three extents; the leads continue the two ends of the first axis")
          .in(one_or_more)
          .needed(),
      key("spacing", Sweep{&spacing, &spacings}, "between the nodes: one number, or one for each axis")
          .in(positive)
          .needed(),
      key("effective_mass", &effective_mass, "the hopping is −t, with t = 0.0380998212 / (mass · spacing²)")
          .in(positive)
          .by_default("needed without `[[valley]]`"),
      key("potential", NodeTable{&potential},
          "a table with one line for each x, added to the on-site energy 2 · dimensions · t; `inf` is a wall")
          .by_default("0"),
      key("free_dimensions", &free_dimensions,
          "directions of free motion that the grid lacks; with `[poisson]`, the two make three")
          .in(Range::from_to(0, 2)),
      key("modes", &modes,
          "solves it in so many [modes](mode-space.md) of each slice, or `\"auto\"`; 0 is real space")
          .in(Range::from_to(0, 1e6))
          .or_auto(),
      member("valley", nested(valleys)),
      member("region", nested(regions))};
}

Fields fields_of(Gate::Part& part) {
  auto& [box, offset] = part;
  return joined(fields_of(box), {key("offset", &offset, "in the box, U = offset − voltage")});
}

Fields fields_of(Gate& gate) {
  auto& [name, parts, voltage, voltage_sweep] = gate;
  return {key("name", &name, "gates of one name are tied")
              .by_default("gate0, gate1, …")
              .outdating(Scope::results),
          key("voltage", Sweep{&voltage, &voltage_sweep}, "it is swept as `lead.mu` is")
              .by_default("needed for the first of a name")
              .outdating(Scope::run),
          member("part", nested(parts))};
}

// The host's electrostatics is code, of which nothing can be said.
Fields fields_of(Poisson& poisson) {
  auto& [grid, permittivity, doping, regions, gates, tolerance, max_iterations, electrostatics, spacing, box,
         neutral] = poisson;
  Fields fields{
      key("permittivity", NodeTable{&permittivity}, "a number, or on a grid a table like `grid.potential`")
          .in(positive)
          .needed(),
      key("doping", NodeTable{&doping}, "on a grid the same, in cm⁻³ and with donors positive"),
      key("tolerance", &tolerance, "on the change of U, in eV")
          .in({1e-10, 1, true})
          .outdating(Scope::results),
      key("max_iterations", &max_iterations, "of one attempt at a bias")
          .in(one_or_more)
          .outdating(Scope::run),
      member("grid", nested(grid)), member("region", nested(regions)), member("gate", nested(gates)),
      key("spacing", &spacing, "for atoms, as are the rest: between the mesh's nodes").in(positive),
      // It is hashed with the positions.
      key("neutral", NodeTable{&neutral}, "the electrons on a neutral orbital: a number, or a table")
          .by_default("up to the first lead's gap")
          .outdating(Scope::local)};
  for (Field& axis : fields_of(box)) {
    axis.meaning = "the mesh's [from, to]; node i is at from + i · spacing";
    fields.push_back(std::move(axis).by_default("the atoms and gates, with a margin"));
  }
  return fields;
}

// The energies, the observables and the kind of integral are hashed as each request has them.
Fields fields_of(Job& job) {
  auto& [device, energies, dephasing, observables, spin_degeneracy, notes, is_share, integration, kpoints,
         phonons, born, poisson, kpoints_total, warnings, listed_orbitals] = job;
  return {file_key("format", "the version of this format").by_default("1"),
          key("spin_degeneracy", &spin_degeneracy,
              "the factor in all integrals; a model with spin among its orbitals needs 1")
              .in(positive)
              .outdating(Scope::states),
          key("warnings", &warnings,
              "a list of texts that every run repeats; the converter leaves its doubts here")
              .outdating(Scope::results),
          member("device", nested(device)),
          member("energies", &energies).outdating(Scope::local),
          member("kpoints", nested(kpoints)),
          member("kpoints_total", &kpoints_total).in(positive).outdating(Scope::states),
          member("integration", nested(integration)).outdating(Scope::results),
          member("dephasing", nested(dephasing)),
          member("phonon", nested(phonons)),
          member("born", nested(born)).outdating(Scope::results),
          member("poisson", nested(poisson)),
          member("output", nested(observables)).outdating(Scope::results),
          member("orbitals", &listed_orbitals).in(zero_or_more),
          member("notes", &notes).outdating(Scope::local),
          member("is_share", &is_share).outdating(Scope::run)};
}

std::span<const FileTable> file_tables() {
  static const std::vector<FileTable> tables = declare_tables();
  return tables;
}

const FileTable& file_table(const std::string& name) {
  return *std::ranges::find(file_tables(), name, &FileTable::name);
}

}  // namespace findgf::transport
