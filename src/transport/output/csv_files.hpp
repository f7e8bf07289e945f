#pragma once

#include "transport/model/model.hpp"

namespace findgf::transport {

std::string transmission_csv(const Model& model, const Results& results);
/// A row for each bias point.
std::string iv_csv(const Model& model, std::span<const std::string> gate_names, const Results& results);

}  // namespace findgf::transport
