#include "transport/integrals/group_sums.hpp"

namespace findgf::transport {

SiteIntegrals& GroupSums::operator[](std::size_t sum) {
  return sums_.try_emplace(sum, lists_, members_[all_.rank()].share, width_).first->second;
}

std::map<std::size_t, SiteIntegrals> GroupSums::collect(std::span<const int> owners) && {
  const Member& own = members_[all_.rank()];
  // Visits the values that this rank and another both have of a sum.
  const auto each_common_part = [&](SiteIntegrals& sum, const Member& other, auto visit) {
    for (std::size_t list = 0; list < lists_.size(); ++list) {
      const Stretch common = sum.items(list).within(SiteIntegrals::items_of(other.share, list));
      if (!lists_[list] || common.size() == 0) continue;
      visit(std::span(sum.values[list])
                .subspan((common.first - sum.items(list).first) * width_, common.size() * width_));
    }
  };

  // A message has each sum's number, and then those values.
  std::vector<std::vector<double>> out(all_.size());
  for (auto next = sums_.begin(); next != sums_.end();) {
    const int owner = owners[next->first];
    if (owner == own.group) {
      ++next;
      continue;
    }
    for (const Member& other : std::ranges::equal_range(members_, owner, {}, &Member::group)) {
      std::vector<double>& message = out[&other - members_.data()];
      bool is_named = false;
      each_common_part(next->second, other, [&](std::span<const double> values) {
        if (!std::exchange(is_named, true)) message.push_back(static_cast<double>(next->first));
        message.insert(message.end(), values.begin(), values.end());
      });
    }
    next = sums_.erase(next);
  }
  std::vector<std::size_t> counts;
  const std::vector<double> arrived = all_.all_to_all<double>(std::exchange(out, {}), &counts);

  const double* next = arrived.data();
  for (int rank = 0; rank < all_.size(); ++rank) {
    for (const double* end = next + counts[rank]; next != end;) {
      SiteIntegrals& sum = (*this)[static_cast<std::size_t>(*next++)];
      each_common_part(sum, members_[rank], [&](std::span<double> values) {
        for (double& value : values) value += *next++;
      });
    }
  }
  return std::move(sums_);
}

}  // namespace findgf::transport
