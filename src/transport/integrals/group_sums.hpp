#pragma once

#include <map>

#include "transport/observables/site_integrals.hpp"

namespace findgf::transport {

/// Sums over sites and bonds that the groups add their points to. A group holds only those that it has added
/// to, so its memory and its messages go with its own points.
class GroupSums {
 public:
  /// A rank's group, and its share of that group's sites and bonds.
  struct Member {
    int group;
    Share share;
  };
  GroupSums(const Communicator& all, std::span<const Member> members, const SiteIntegrals::Lists& lists,
            std::size_t width)
      : all_(all), members_(members), lists_(lists), width_(width) {}

  SiteIntegrals& operator[](std::size_t sum);
  /// Adds each sum up in the group that `owners` names, and gives those of this rank's group. Collective.
  [[nodiscard]] std::map<std::size_t, SiteIntegrals> collect(std::span<const int> owners) &&;

 private:
  const Communicator& all_;
  std::span<const Member> members_;  // of all ranks, so the groups ascend
  SiteIntegrals::Lists lists_;
  std::size_t width_;
  std::map<std::size_t, SiteIntegrals> sums_;
};

}  // namespace findgf::transport
