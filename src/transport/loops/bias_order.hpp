#pragma once

#include <findgf/transport.hpp>

namespace findgf::transport {

/// Says which points of a sweep can be solved next. With Poisson's loop, each starts from the nearest earlier
/// one that has converged, and so waits for it. Its results then do not depend on what ran beside it.
class BiasOrder {
 public:
  BiasOrder(std::span<const Bias> biases, bool needs_starts)
      : biases_(biases), needs_starts_(needs_starts), points_(biases.size()), left_(biases.size()) {}

  struct Turn {
    std::size_t point;
    std::optional<std::size_t> start;
    std::optional<std::size_t> before{};  ///< the start's own
  };
  /// The first that are ready, and at least one unless it is over.
  std::vector<Turn> next(int most);
  void finish(std::size_t point, bool has_converged);
  [[nodiscard]] bool is_over() const { return left_ == 0; }

 private:
  struct Standing {
    enum { open, converged, failed } state = open;
    std::optional<std::size_t> start{};  ///< the nearest that had not failed when it was last asked for
  };
  std::optional<std::size_t> start_of(std::size_t point);

  std::span<const Bias> biases_;
  bool needs_starts_;
  std::vector<Standing> points_;
  std::size_t left_;
};

}  // namespace findgf::transport
