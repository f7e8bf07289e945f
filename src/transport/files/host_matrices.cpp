#include "transport/files/host_matrices.hpp"

#include "io/fields.hpp"
#include "transport/files/device_readers.hpp"

namespace findgf::transport {

void HostMatrices::match(const Communicator& comm, const Section& top) {
  of_device = beside_hamiltonian = {};
  gathered_.clear();
  std::set<std::string> of_leads;
  const auto add_names = [&](const Section& section, const std::string& key, std::set<std::string>& names) {
    if (!section.has(key)) return;
    const std::vector<std::filesystem::path> paths = section.paths(key);
    for (std::size_t k = 0; const std::string& name : section.texts(key)) {
      std::error_code ignored;
      if (by_name.contains(name)) {
        names.insert(name);
        if (key != "hamiltonian") beside_hamiltonian.insert(name);
      } else if (comm.is_root() && !std::filesystem::exists(paths[k], ignored)) {
        throw section.error(
            key, "names " + io::quoted(name) + ", which is neither a matrix that has been set nor a file");
      }
      ++k;
    }
  };
  if (top.has("device")) {
    for (const char* key : {"hamiltonian", "overlap"}) add_names(top.table("device"), key, of_device);
    add_names(top.table("device"), "self_energy", of_leads);  // whole, as theirs are
    cells = cells_of(top.table("device"));
  }
  for (const Section& lead : top.tables("lead")) {
    for (const Field& key : file_table("lead").keys) {
      if (std::holds_alternative<SparseMatrix*>(key.place)) add_names(lead, key.name, of_leads);
    }
    add_names(lead, "blocks", of_leads);
  }
  comm.agree();
  for (const auto& [name, matrix] : by_name) {
    const auto& [height, width, is_pattern, rows, cols, values] = matrix.entries;
    require(of_device.contains(name) || of_leads.contains(name),
            "the matrix " + io::quoted(name) + " has been set, but no key names it");
    require(values.size() == rows.size(),
            "the matrix " + io::quoted(name) + " has a pattern, but no values; set them");
    if (matrix.is_share && of_leads.contains(name))
      gathered_[name] = {height,
                         width,
                         false,
                         comm.gather<Index>(rows),
                         comm.gather<Index>(cols),
                         comm.gather<Complex>(values)};
  }
}

bool HostMatrices::has(const Section& section, const std::string& key, std::size_t place) const {
  return !by_name.empty() && by_name.contains(section.texts(key).at(place));
}

std::optional<io::MatrixShare> HostMatrices::find(const Communicator& comm, const Section& section,
                                                  const std::string& key, std::size_t place) const {
  if (!has(section, key, place)) return std::nullopt;
  const std::string name = section.texts(key)[place];
  const auto& [entries, is_share] = by_name.at(name);
  if (is_share) return key == "hamiltonian" || key == "overlap" ? entries : gathered_.at(name);
  const Stretch own = Stretch::of(std::ssize(entries.rows), comm);
  const auto part = [&]<class T>(const std::vector<T>& list) {
    return std::vector<T>(list.begin() + own.first, list.begin() + own.end);
  };
  return io::MatrixShare{entries.row_count,  entries.col_count,  false,
                         part(entries.rows), part(entries.cols), part(entries.values)};
}

}  // namespace findgf::transport
