// Moves between a block and a front, compiled once for each instruction set by vector_kernels.cpp.

namespace findgf::dense::HWY_NAMESPACE {

/// target ← combine(target, source), entry by entry. For short runs the columns are the inner loop: this way
/// a mask is made once and branches are predictable.
template <bool IsComplex, class Combine>
HWY_INLINE void combine_blocks(const Matrix& target, const Matrix& source, Combine combine) {
  constexpr int long_column = 40;
  if (source.rows >= long_column) {
    const auto column = [&](double* to, const double* from) HWY_ATTR {
      const auto ask = [&](int i) HWY_ATTR {
        ask_ahead(to + i, target.ld);
        ask_ahead(from + i, source.ld);
      };
      each_vector(source.rows, ask,
                  [&](int i, auto store) HWY_ATTR { store(combine(to + i, from + i), to + i); });
    };
    for (int j = 0; j < source.cols; ++j) {
      column(target.re + j * target.ld, source.re + j * source.ld);
      if constexpr (IsComplex) column(target.im + j * target.ld, source.im + j * source.ld);
    }
    return;
  }
  const auto row = [&](int i, auto store) HWY_ATTR {
    std::ptrdiff_t to = i;
    std::ptrdiff_t from = i;
    for (int j = 0; j < source.cols; ++j, to += target.ld, from += source.ld) {
      store(combine(target.re + to, source.re + from), target.re + to);
      if constexpr (IsComplex) store(combine(target.im + to, source.im + from), target.im + to);
    }
  };
  int i = 0;
  for (; i + lanes <= source.rows; i += lanes)
    row(i, [](Vec value, double* at) HWY_ATTR { hn::StoreU(value, tag, at); });
  if (i == source.rows) return;
  const Mask last = hn::FirstN(tag, source.rows - i);
  row(i, [&](Vec value, double* at) HWY_ATTR { store_masked(value, last, at); });
}

/// Adds the block's columns that go to the front's [first, end). What crosses the diagonal lands in earlier
/// ones.
template <bool IsComplex>
void add_band(const Matrix front, const Addend addend, Form form, int first, int end) {
  const auto sum = [](const double* to, const double* from)
                       HWY_ATTR { return hn::LoadU(tag, to) + hn::LoadU(tag, from); };
  const std::span<const Run> runs = addend.runs;
  const bool lower = form != Form::general;
  for (std::size_t c = 0; c < runs.size(); ++c) {
    const int skipped = std::max(0, first - runs[c].to);
    const Run rest{runs[c].from + skipped, runs[c].to + skipped, runs[c].length - skipped};
    const int width = std::min(rest.length, end - rest.to);
    if (width <= 0) continue;
    for (std::size_t r = lower ? c : 0; r < runs.size(); ++r) {
      // A run on the diagonal spills into the front's upper triangle, which holds nothing.
      const Run rows = lower && r == c ? rest : runs[r];
      const Matrix source = addend.block.block(rows.from, rest.from, rows.length, width);
      if (!lower || rows.to >= rest.to) {
        combine_blocks<IsComplex>(front.block(rows.to, rest.to, rows.length, width), source, sum);
        continue;
      }
      for (int j = 0; j < width; ++j) {
        for (int i = 0; i < rows.length; ++i) {
          front.add(rest.to + j, rows.to + i,
                    form == Form::hermitian ? std::conj(source(i, j)) : source(i, j));
        }
      }
    }
  }
}

/// A band of columns at a time, so that the front passes through the cache once.
inline void assemble(const Matrix& front, std::span<const Addend> addends, Form form) {
  constexpr int band = 16;
  for (int first = 0; first < front.cols; first += band) {
    const int end = std::min(front.cols, first + band);
    const int top = form == Form::general ? 0 : first;
    const Matrix part = front.block(top, first, front.rows - top, end - first);
    fill_zero(part, false);
    if (!front.is_real()) fill_zero(part.imaginary_part(), false);
    for (const Addend& addend : addends) {
      (addend.block.is_real() ? add_band<false> : add_band<true>)(front, addend, form, first, end);
    }
  }
}

inline void gather(const Matrix& block, const Matrix& front, std::span<const Run> runs) {
  const Matrix target = block;
  const Matrix source = front;
  // A few columns at a time, so that each is finished while its lines and pages are at hand.
  const int band = target.rows > 128 ? 4 : 16;
  for (const Run cols : runs) {
    for (int j = 0; j < cols.length; j += band) {
      const int width = std::min(band, cols.length - j);
      for (const Run rows : runs) {
        combine_blocks<true>(target.block(rows.from, cols.from + j, rows.length, width),
                             source.block(rows.to, cols.to + j, rows.length, width),
                             [](const double*, const double* from) HWY_ATTR { return hn::LoadU(tag, from); });
      }
    }
  }
}

}  // namespace findgf::dense::HWY_NAMESPACE
