#include "transport/model/walls.hpp"

#include <utility>

namespace findgf::transport {

Walls::Walls(const Communicator& comm, const DeviceRows& rows, Index size, std::size_t flavours) {
  std::vector<std::size_t> shut_out(rows.sites.size());  // flavours
  const auto look_at = [&](const Term& term) {
    if (term.row == term.col && term.h.real() >= finite_wall(std::numeric_limits<double>::infinity()))
      shut_out[term.row - rows.sites.first] += term.flavour == Term::every_flavour ? flavours : 1;
  };
  std::ranges::for_each(rows.terms, look_at);
  for (const Element& element : rows.elements) look_at({element});
  const auto is_wall = [&](std::size_t count) { return count >= flavours; };
  const auto count = comm.reduced<std::int64_t>(std::ranges::count_if(shut_out, is_wall), MPI_SUM);
  if (count == 0 || count == size) return;

  words_.resize(word_of(size) + 1);
  for (auto site = static_cast<Index>(rows.sites.first); site < rows.sites.end; ++site) {
    if (is_wall(shut_out[site - rows.sites.first])) words_[word_of(site)] |= bit_of(site);
  }
  // No two ranks have set the same bit.
  comm.reduce(std::span(reinterpret_cast<std::int64_t*>(words_.data()), words_.size()), MPI_SUM);
  for (const std::uint64_t word : words_)
    before_.push_back(std::exchange(count_, count_ + std::popcount(word)));
}

}  // namespace findgf::transport
