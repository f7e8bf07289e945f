#pragma once

#include <findgf/transport.hpp>

#include "transport/model/stretch.hpp"
#include "transport/readers/toml_section.hpp"

namespace findgf::transport {

/// Builds a rank's share of the device that a table describes, once it is known to fit. Every call is
/// collective.
struct DeviceReader {
  const Communicator& comm;
  double memory;  ///< of a rank

  [[nodiscard]] Device matrices(const Section& section, const std::vector<Section>& leads) const;
  [[nodiscard]] Device grid(const Section& section) const;
  Device wannier90(const Section& section, std::vector<std::string>& notes) const;
};

}  // namespace findgf::transport
