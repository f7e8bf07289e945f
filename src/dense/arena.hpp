#pragma once

#include <cstddef>
#include <mutex>
#include <utility>
#include <vector>

#include "dense/matrix.hpp"

namespace findgf::dense {

/// Storage that is taken from the system once and then reused. It hands out the lowest free address, so
/// a tree traversal uses it like a stack and stays in cache, while blocks may still outlive their parents.
class Arena {
 public:
  /// Doubles on loan from an Arena, which must outlive them.
  class Lease {
   public:
    Lease() = default;
    Lease(Lease&& other) noexcept { swap(other); }
    Lease& operator=(Lease&& other) noexcept {
      Lease(std::move(other)).swap(*this);
      return *this;
    }
    Lease(const Lease&) = delete;
    Lease& operator=(const Lease&) = delete;
    ~Lease() {
      if (arena_ != nullptr) arena_->release(data_, size_);
    }
    [[nodiscard]] double* data() const { return data_; }

   private:
    friend class Arena;
    Lease(Arena* arena, double* data, std::size_t size) : arena_(arena), data_(data), size_(size) {}
    void swap(Lease& other) noexcept {
      std::swap(arena_, other.arena_);
      std::swap(data_, other.data_);
      std::swap(size_, other.size_);
    }
    Arena* arena_ = nullptr;
    double* data_ = nullptr;
    std::size_t size_ = 0;
  };

  enum class Users { one_thread, several_threads };

  Arena() = default;
  explicit Arena(Users users) : is_common_(users == Users::several_threads) {}
  Arena(const Arena&) = delete;
  Arena& operator=(const Arena&) = delete;
  ~Arena();

  /// The size of the next request to the system. Pages cost nothing until they are used.
  void expect(std::size_t bytes) { next_chunk_bytes_ = bytes; }

  Lease lease(std::size_t doubles) { return {this, take(doubles), doubles}; }

  /// Storage that stays until clear(). Not to be mixed with leases in one arena.
  double* take(std::size_t doubles);
  void clear();
  /// Where the next take() most likely begins.
  [[nodiscard]] const double* upcoming() const { return free_.empty() ? nullptr : free_.back().data; }

  [[nodiscard]] std::size_t system_requests() const { return chunks_.size(); }

 private:
  struct Extent {
    double* data;
    std::size_t size;
  };
  void release(double* data, std::size_t doubles) noexcept;
  void grow(std::size_t doubles);
  [[nodiscard]] std::size_t chunk_of(const double* data) const;
  [[nodiscard]] std::size_t size_for(std::size_t doubles) const;
  [[nodiscard]] std::unique_lock<std::mutex> turn() {
    return is_common_ ? std::unique_lock(mutex_) : std::unique_lock<std::mutex>();
  }

  bool is_common_ = false;
  std::mutex mutex_;
  std::vector<Extent> chunks_;
  std::vector<Extent> free_;  // by chunk, then by address
  std::size_t on_loan_ = 0;
  std::size_t next_chunk_bytes_ = 0;
};

/// A leading dimension that starts each column on a cache line and spreads columns over the cache's sets.
/// Long columns, which threads may share out, get a margin.
inline std::ptrdiff_t padded(int rows) {
  const std::ptrdiff_t ld = (std::ptrdiff_t{rows} + (rows > 128 ? Matrix::written_back : 0) + 7) / 8 * 8;
  return ld % 64 == 0 ? ld + 8 : ld;
}

/// Room that is the calling thread's own, for work that may run on any thread.
template <class Purpose, std::size_t Doubles>
double* room_of_thread() {
  thread_local Arena arena;
  thread_local double* const room = arena.take(Doubles);
  return room;
}

/// A matrix together with its lease. The values start undefined.
class Buffer : public Matrix {
 public:
  Buffer() = default;
  Buffer(Arena& arena, int row_count, int col_count, bool real = false) {
    rows = row_count;
    cols = col_count;
    ld = padded(rows);
    const std::size_t plane = ld * cols + 8;
    lease_ = arena.lease(real ? plane : 2 * plane);
    re = lease_.data();
    im = real ? nullptr : re + plane;
  }

 private:
  Arena::Lease lease_;
};

}  // namespace findgf::dense
