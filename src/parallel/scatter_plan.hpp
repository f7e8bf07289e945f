#pragma once

#include "dense/arena.hpp"
#include "parallel/communicator.hpp"

namespace findgf::parallel {

/// A fixed way between a list of values on each rank and the slots, on any rank, that they belong to.
class ScatterPlan {
 public:
  using Complex = dense::Complex;

  ScatterPlan() = default;
  /// `slots` are numbered over all ranks; rank r has those from first_slot[r] on. Collective.
  ScatterPlan(const Communicator& comm, std::vector<int> slots, std::span<const int> first_slot);

  [[nodiscard]] std::size_t size() const { return places_.size(); }

  /// Has the values of other ranks go to slot new_slot(s) in place of s.
  template <class Renumber>
  void renumber_visitors(Renumber new_slot) {
    for (int& slot : visitors_) slot = new_slot(slot);
  }

  enum class Combine { sum, larger_parts };
  static void combine_into(Complex& slot, Complex value, Combine combine) {
    slot = combine == Combine::sum
               ? slot + value
               : Complex(std::max(slot.real(), value.real()), std::max(slot.imag(), value.imag()));
  }
  /// Adds each value to its slot; or keeps the larger of each part. Collective.
  void add_to_slots(dense::Arena& arena, std::span<const Complex> values, std::span<Complex> slots,
                    Combine combine = Combine::sum) const;
  /// Sets each value to its slot's. Collective.
  void read_slots(dense::Arena& arena, std::span<const Complex> slots, std::span<Complex> values) const;

 private:
  struct Buffers;
  void find_owners(std::span<const int> first_slot);

  const Communicator* comm_ = nullptr;
  std::vector<int> places_;   // of each value: its slot here, or the complement of its place among those sent
  std::vector<int> repeats_;  // the values whose slot here an earlier one has too
  std::vector<int> visitors_;  // the slots of other ranks' values
  std::vector<std::size_t> away_counts_;
  std::vector<std::size_t> visitor_counts_;
};

}  // namespace findgf::parallel
