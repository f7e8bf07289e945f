#pragma once

#include <memory>

#include "engine/algebra.hpp"

namespace findgf::engine {

using analysis::Step;

/// Where a step's nodes are in its front, once some have been delayed.
struct Reordering {
  bool active = false;
  int incoming = 0;                    ///< delayed nodes of the inputs, which come first
  std::vector<int> position;           ///< of each candidate after the sweep; empty if none has moved
  std::vector<std::vector<Run>> runs;  ///< of each input, its delayed nodes included

  [[nodiscard]] int moved(int place) const {
    return place < static_cast<int>(position.size()) ? position[place] : place;
  }
};

/// What the elimination of one step leaves for the later passes.
struct StepFactor {
  int size = 0;
  int eliminated = 0;
  bool is_packed = false;  ///< `inverse` has only the lower triangle, column after column
  View inverse;            ///< D = F_SS⁻¹
  View multipliers;        ///< 𝓛
  View x;                  ///< X = D F_SB, for a general A
  std::unique_ptr<Reordering> reordering;

  [[nodiscard]] int kept() const { return size - eliminated; }
  [[nodiscard]] bool is_reordered() const { return reordering && reordering->active; }
  [[nodiscard]] std::span<const Run> runs(const Step& step, std::size_t input) const {
    return is_reordered() ? reordering->runs[input] : step.inputs[input].runs;
  }

  /// Copies D, or at least its lower triangle if `lower`.
  void copy_inverse(Algebra& algebra, const View& target, Form form, bool lower) const {
    if (!is_packed) return algebra.copy(target, inverse, 1, lower && !target.is_shared());
    algebra.kernels().unpack(target, inverse);
    if (!lower) algebra.mirror(target, form);
  }

  /// D as an operand, which may be made in `room`.
  const View& whole_inverse(Algebra& algebra, Form form, Stored& room) const {
    if (!is_packed) return inverse;
    room = algebra.make(eliminated, eliminated, {}, inverse.is_real());
    copy_inverse(algebra, room, form, false);
    return room;
  }

  /// Calls visit(pair, row, col) with the entries' places as they have turned out.
  template <class Visit>
  void each(std::span<const Entry> entries, Visit visit) const {
    if (!is_reordered()) {
      for (const Entry& entry : entries) visit(entry.pair, entry.row, entry.col);
      return;
    }
    const Reordering& order = *reordering;
    for (const Entry& entry : entries) {
      visit(entry.pair, order.moved(order.incoming + entry.row), order.moved(order.incoming + entry.col));
    }
  }
};

/// A rank's part of a factorisation.
struct Factors {
  Form form = Form::general;
  bool has_all_multipliers = false;
  std::vector<StepFactor> steps;
  dense::Arena arena;
  std::int64_t delayed_pivots = 0;
  std::int64_t merge_fallbacks = 0;

  /// X is x_op() of x(): a symmetric A keeps only 𝓛.
  [[nodiscard]] const View& x(const StepFactor& step) const {
    return form == Form::general ? step.x : step.multipliers;
  }
  [[nodiscard]] Op x_op() const { return form == Form::general ? dense::plain : dense::reflection(form); }
};

/// Values by slot: 2·pair is entry (high, low), and 2·pair + 1 is entry (low, high).
struct PairValue {
  Complex below;
  Complex above;
};

/// Asks for the values of some entries, whose pairs mostly follow each other. A small step would wait for
/// them.
[[gnu::always_inline]] inline void prefetch(std::span<const PairValue> values,
                                            std::span<const Entry> entries) {
  if (entries.empty()) return;
  values = values.subspan(entries.front().pair);
  dense::prefetch(values.data(), std::min(values.size(), entries.size()));
}

}  // namespace findgf::engine
