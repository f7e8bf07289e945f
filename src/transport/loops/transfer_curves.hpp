#pragma once

#include <findgf/transport.hpp>

namespace findgf::transport {

/// Of a sweep whose slowest voltage is that of the `gate`, which takes so many values.
std::vector<TransferCurve> transfer_curves(std::span<const Results> points, std::size_t gate,
                                           std::size_t values);

}  // namespace findgf::transport
