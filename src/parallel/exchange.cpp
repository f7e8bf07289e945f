#include "parallel/exchange.hpp"

namespace findgf::parallel {
namespace {

constexpr int tag = 1;

bool are_consecutive(std::span<const int> places) {
  return std::adjacent_find(places.begin(), places.end(), [](int a, int b) { return b != a + 1; }) ==
         places.end();
}

/// The rows of one column that travel.
struct Rows {
  std::span<const int> places;
  bool consecutive;
};

void pack(double* __restrict packed, const double* __restrict column, std::ptrdiff_t step, Rows rows) {
  if (rows.consecutive && step == 1)
    return void(std::copy_n(column + rows.places[0], rows.places.size(), packed));
  for (const int place : rows.places) *packed++ = column[place * step];
}

/// Whether the message of these entries is one stretch of the target.
bool arrives_in_place(const dense::Matrix& target, const Submatrix& entries, bool real, Landing landing) {
  const std::ptrdiff_t rows = entries.rows.size();
  const bool is_like_message =
      real ? target.is_real() && target.ld == rows : target.im == target.re + rows && target.ld == 2 * rows;
  return is_like_message && entries.triangle == Triangle::whole && !landing.op.transpose &&
         !landing.op.conjugate && !landing.accumulate && landing.sign == 1 && entries.rows.places[0] == 0 &&
         are_consecutive(entries.rows.places) && are_consecutive(entries.cols.places);
}

template <bool Accumulate>
void unpack(double* __restrict column, std::ptrdiff_t step, const double* __restrict packed, Rows rows,
            double sign) {
  const auto land = [sign](double& entry, double value) {
    entry = Accumulate ? entry + sign * value : sign * value;
  };
  if (rows.consecutive && step == 1) {
    column += rows.places[0];
    for (std::size_t i = 0; i < rows.places.size(); ++i) land(column[i], packed[i]);
  } else {
    for (const int place : rows.places) land(column[place * step], *packed++);
  }
}

}  // namespace

Indices Indices::between(int first, int end) const {
  const std::size_t begin = std::lower_bound(from.begin(), from.end(), first) - from.begin();
  const std::size_t count = std::lower_bound(from.begin() + begin, from.end(), end) - from.begin() - begin;
  return {places.subspan(begin, count), from.subspan(begin, count), to.subspan(begin, count)};
}

Exchange::Exchange(const Communicator& comm, dense::Arena& arena, const Capacity& capacity)
    : comm_(comm),
      outgoing_(arena.lease(2 * capacity.entries_sent)),
      incoming_(arena.lease(2 * capacity.largest_received)),
      filtered_(capacity.longest_column + 1) {
  requests_.reserve(capacity.messages * Communicator::requests_for(sizeof(Complex) * capacity.entries_sent));
  to_self_.reserve(capacity.messages);
}

/// Calls visit(col, rows) for the columns that have entries.
template <class Visit>
void Exchange::each_column(const Submatrix& entries, Visit visit) {
  const Indices& rows = entries.rows;
  const bool consecutive = are_consecutive(rows.places);
  int first = 0;
  for (int j = 0; j < entries.cols.size(); ++j) {
    while (entries.triangle != Triangle::whole && first < rows.size() &&
           rows.from[first] < entries.cols.from[j])
      ++first;
    Rows chosen{rows.places.subspan(first), consecutive};
    if (entries.triangle == Triangle::stays_lower || entries.triangle == Triangle::turns_upper) {
      const bool wants_lower = entries.triangle == Triangle::stays_lower;
      const int diagonal = entries.cols.to[j];
      std::size_t count = 0;
      for (int i = first; i < rows.size(); ++i) {
        filtered_[count] = rows.places[i];
        count += (rows.to[i] >= diagonal) == wants_lower ? 1 : 0;
      }
      if (count < chosen.places.size()) chosen = {std::span(filtered_).first(count), false};
    }
    if (!chosen.places.empty()) visit(entries.cols.places[j], chosen);
  }
}

void Exchange::send(const dense::Matrix& source, const Submatrix& entries, Recipients to, bool transposed) {
  if (entries.empty()) return;
  const std::ptrdiff_t row_step = transposed ? source.ld : 1;
  const std::ptrdiff_t col_step = transposed ? 1 : source.ld;
  double* const start = outgoing_.data() + used_;
  double* next = start;
  each_column(entries, [&](int col, Rows rows) {
    for (const double* plane : {source.re, source.im}) {
      if (plane == nullptr) continue;
      pack(next, plane + col * col_step, row_step, rows);
      next += rows.places.size();
    }
  });
  used_ += next - start;
  for (int k = 0; k < to.count; ++k) {
    const int rank = to.first + k * to.stride;
    if (rank == comm_.rank()) {
      to_self_.push_back(start);
    } else {
      comm_.post(std::as_bytes(std::span(start, next)), rank, tag, requests_);
    }
  }
}

void Exchange::receive(const dense::Matrix& target, const Submatrix& entries, int from, bool real,
                       Landing landing) {
  if (entries.empty()) return;
  const double* next = incoming_.data();
  if (from == comm_.rank()) {
    next = to_self_[next_from_self_++];
  } else if (arrives_in_place(target, entries, real, landing)) {
    const std::span place(target.re + entries.cols.places[0] * target.ld, entries.cols.size() * target.ld);
    return comm_.receive(std::as_writable_bytes(place), from, tag);
  } else {
    std::size_t count = 0;
    each_column(entries, [&](int, Rows rows) { count += (real ? 1 : 2) * rows.places.size(); });
    comm_.receive(std::as_writable_bytes(std::span(incoming_.data(), count)), from, tag);
  }
  const std::ptrdiff_t row_step = landing.op.transpose ? target.ld : 1;
  const std::ptrdiff_t col_step = landing.op.transpose ? 1 : target.ld;
  const auto land = landing.accumulate ? unpack<true> : unpack<false>;
  each_column(entries, [&](int col, Rows rows) {
    land(target.re + col * col_step, row_step, next, rows, landing.sign);
    next += rows.places.size();
    if (!real) {
      land(target.im + col * col_step, row_step, next, rows,
           landing.op.conjugate ? -landing.sign : landing.sign);
      next += rows.places.size();
    } else if (!target.is_real() && !landing.accumulate) {
      for (const int place : rows.places) target.im[col * col_step + place * row_step] = 0;
    }
  });
}

void Exchange::end_round() {
  comm_.wait(requests_);
  used_ = next_from_self_ = 0;
  to_self_.clear();
}

}  // namespace findgf::parallel
