#pragma once

#include <findgf/transport.hpp>
#include <map>
#include <set>

#include "io/matrix_market.hpp"
#include "transport/files/toml_section.hpp"
#include "transport/model/stretch.hpp"

namespace findgf::transport {

/// Matrices in a host's memory, which a device file's keys may name in place of files.
class HostMatrices {
 public:
  struct Matrix {
    io::MatrixShare entries;
    bool is_share = false;
  };
  std::map<std::string, Matrix> by_name;

  /// Throws unless the keys name each of them, and nothing that is not there. Collective.
  void match(const Communicator& comm, const Section& top);
  /// After that: what a rank of `comm` has of the one that a key names in this place, if it names one. A
  /// lead's are for the first rank alone.
  [[nodiscard]] std::optional<io::MatrixShare> find(const Communicator& comm, const Section& section,
                                                    const std::string& key, std::size_t place) const;
  [[nodiscard]] bool has(const Section& section, const std::string& key, std::size_t place) const;

  // As the keys last had them:
  std::set<std::string> of_device;           ///< its H and S
  std::set<std::string> beside_hamiltonian;  ///< all that serve for anything but its H
  std::vector<std::array<int, 2>> cells;

 private:
  std::map<std::string, io::MatrixShare> gathered_;  // the leads' shares
};

/// In shares, from the text of a device file. Files that it names are relative to `file`. Collective.
Job read_host_job(const Communicator& comm, const std::filesystem::path& file, const std::string& text,
                  std::int64_t memory_limit, HostMatrices& matrices);

}  // namespace findgf::transport
