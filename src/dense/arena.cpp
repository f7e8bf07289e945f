#include "dense/arena.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <functional>
#include <new>

namespace findgf::dense {
namespace {

constexpr std::size_t line = 8;
constexpr std::size_t smallest_chunk_bytes = std::size_t{1} << 18;
constexpr std::size_t huge_pages_from_bytes = std::size_t{8} << 20;
// Keeps kernels' reads past the end inside the mapping, and neighbouring mappings from merging as extents.
constexpr std::size_t tail = std::size_t{16} * Matrix::overread;

std::size_t whole_lines(std::size_t doubles) {
  return std::max(line, (doubles + line - 1) / line * line);
}

}  // namespace

Arena::~Arena() {
  for (const Extent& chunk : chunks_) munmap(chunk.data, (chunk.size + tail) * sizeof(double));
}

std::size_t Arena::size_for(std::size_t doubles) const {
  return whole_lines(doubles + (is_common_ ? Matrix::written_back : 0));
}

double* Arena::take(std::size_t doubles) {
  const std::unique_lock lock = turn();
  const std::size_t size = size_for(doubles);
  // Each loan can split off one extent on its return, and release() must not allocate.
  if (free_.capacity() < on_loan_ + chunks_.size() + 2) free_.reserve(2 * (on_loan_ + chunks_.size() + 2));
  auto fit = std::find_if(free_.begin(), free_.end(), [&](const Extent& e) { return e.size >= size; });
  if (fit == free_.end()) {
    grow(size);
    fit = free_.end() - 1;
  }
  double* data = fit->data;
  fit->data += size;
  fit->size -= size;
  if (fit->size == 0) free_.erase(fit);
  ++on_loan_;
  return data;
}

void Arena::clear() {
  free_ = chunks_;
  on_loan_ = 0;
}

void Arena::grow(std::size_t doubles) {
  std::size_t held = 0;
  for (const Extent& chunk : chunks_) held += chunk.size;
  const std::size_t wished = std::max({next_chunk_bytes_, smallest_chunk_bytes}) / sizeof(double);
  next_chunk_bytes_ = 0;
  chunks_.reserve(chunks_.size() + 1);
  for (const std::size_t size : {whole_lines(std::max({doubles, wished, held / 2})), doubles}) {
    const std::size_t bytes = (size + tail) * sizeof(double);
    void* data = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (data == MAP_FAILED) continue;
#ifdef MADV_HUGEPAGE
    if (bytes >= huge_pages_from_bytes) madvise(data, bytes, MADV_HUGEPAGE);
#endif
    chunks_.push_back({static_cast<double*>(data), size});
    free_.push_back(chunks_.back());
    return;
  }
  throw std::bad_alloc();
}

std::size_t Arena::chunk_of(const double* data) const {
  const std::less<> before;
  std::size_t k = 0;
  while (before(data, chunks_[k].data) || !before(data, chunks_[k].data + chunks_[k].size)) ++k;
  return k;
}

void Arena::release(double* data, std::size_t doubles) noexcept {
  const std::unique_lock lock = turn();
  const std::size_t size = size_for(doubles);
  const auto place = std::pair(chunk_of(data), data);
  auto next = std::partition_point(free_.begin(), free_.end(), [&](const Extent& e) {
    return std::pair(chunk_of(e.data), e.data) < place;
  });
  const bool joins_previous = next != free_.begin() && (next - 1)->data + (next - 1)->size == data;
  const bool joins_next = next != free_.end() && data + size == next->data;
  if (joins_previous) {
    (next - 1)->size += size + (joins_next ? next->size : 0);
    if (joins_next) free_.erase(next);
  } else if (joins_next) {
    *next = {data, size + next->size};
  } else {
    free_.insert(next, {data, size});
  }
  --on_loan_;
}

}  // namespace findgf::dense
