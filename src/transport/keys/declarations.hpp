#pragma once

#include "transport/keys/field.hpp"

namespace findgf::transport {

/// These refer to their argument's members.
Fields fields_of(Job& job);
Fields fields_of(Device& device);
Fields fields_of(Lead& lead);
Fields fields_of(Observables& wanted);
Fields fields_of(Grid& grid);
Fields fields_of(Poisson& poisson);
Fields fields_of(Gate& gate);
Fields fields_of(Gate::Part& part);

/// For a caller that only reads them.
template <class T>
Fields fields_to_read(const T& value) {
  return fields_of(const_cast<T&>(value));
}

/// A table of the device file. The first has no name, and holds the keys before any heading.
struct FileTable {
  std::string name;
  bool is_list;
  const char* meaning;
  Fields keys;  ///< with their defaults
};
std::span<const FileTable> file_tables();
const FileTable& file_table(const std::string& name);

/// The members of a Job that are tables of the file, with nothing but plain keys.
inline const std::initializer_list<std::string_view> plain_tables{"integration", "dephasing", "phonon",
                                                                  "born", "output"};

/// Whether it is findgf's own equation, for a device of atoms.
inline bool has_own_mesh(const Poisson& poisson) {
  return poisson.grid.shape.empty() && !poisson.electrostatics;
}

/// Whether a matrix's key takes a file for each spin.
inline bool may_have_spins(const std::string& key) {
  return key.starts_with('h') || key == "coupling" || key == "self_energy";
}

/// For a model of which nobody has said whether its orbitals hold the spin.
inline constexpr const char* spin_note =
    "each orbital counts for two spins; a model that has spin among its orbitals needs spin_degeneracy = 1";

}  // namespace findgf::transport
