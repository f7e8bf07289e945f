#include "engine/column_products.hpp"

#include <atomic>
#include <cmath>

#include "analysis/cost.hpp"

namespace findgf::engine {
namespace {

using analysis::widest_batch;

/// Calls visit(first, count) for batches of nearly equal width, in whole vectors.
template <class Visit>
void each_batch(int columns, Visit visit) {
  const int batches = (columns + widest_batch - 1) / widest_batch;
  const int width = batches == 0 ? 0 : ((columns + batches - 1) / batches + 7) / 8 * 8;
  for (int first = 0; first < columns; first += width) visit(first, std::min(width, columns - first));
}

/// Adds weight·Y Y† on a step's pairs. Those with one low node follow each other, and share its loads.
class OuterProducts {
 public:
  OuterProducts(const dense::KernelTable& table, std::span<PairValue> sums) : table_(table), sums_(sums) {}

  void add(const StepFactor& factor, std::span<const Entry> outputs, const dense::Matrix& y, Complex weight) {
    const double p = weight.real();
    const double q = weight.imag();
    std::size_t count = 0;
    int low = 0;
    const auto flush = [&] {
      table_.dots(y, low, std::span(highs_).first(count), dots_.data());
      for (std::size_t i = 0; i < count; ++i) {
        const Complex z = dots_[i];
        PairValue& sum = sums_[pairs_[i]];
        sum.below += Complex(p * z.real() - q * z.imag(), q * z.real() + p * z.imag());
        if (highs_[i] != low) sum.above += Complex(p * z.real() + q * z.imag(), q * z.real() - p * z.imag());
      }
      count = 0;
    };
    factor.each(outputs, [&](int pair, int row, int col) {
      if (count == most || (count > 0 && col != low)) flush();
      low = col;
      pairs_[count] = pair;
      highs_[count++] = row;
    });
    flush();
  }

 private:
  static constexpr std::size_t most = 24;
  const dense::KernelTable& table_;
  std::span<PairValue> sums_;
  std::array<int, most> pairs_{};
  std::array<int, most> highs_{};
  std::array<Complex, most> dots_{};
};

}  // namespace

void require_finite(std::span<const Complex> values, const std::string& name) {
  for (const Complex value : values) {
    if (std::isfinite(value.real()) && std::isfinite(value.imag())) continue;
    throw Error(Failure::input, name + " have a value that is not finite (NaN or infinity)");
  }
}

std::vector<Source> ColumnProducts::sources_of(const Columns& b, Op op) {
  if (symbolic_.comm.reduced(b.count, MPI_MIN) != symbolic_.comm.reduced(b.count, MPI_MAX)) {
    throw Error(Failure::input, "the ranks disagree on the number of columns");
  }
  if (b.count < 0) throw Error(Failure::input, "the number of columns is negative");
  require_length(b.at.cols.size(), b.at.rows.size(), "the columns' list of column indices");
  require_length(b.values.size(), b.at.rows.size(), "the block of columns");
  validate_indices(b.at.rows, symbolic_.base, symbolic_.size, "a row index of the columns");
  validate_indices(b.at.cols, symbolic_.base, b.count, "a column index of the columns");
  require_finite(b.values, "the columns");
  if (op.transpose && numeric_.factors().form == Form::general)
    numeric_.factorisation.keep_everywhere(dense::Keep::inverse);
  std::vector<Source> sources = sources_of_scaled(b);
  for (Source& source : sources) source.value *= scale(source.pair, !op.transpose);
  return sources;
}

std::vector<Source> ColumnProducts::sources_of_scaled(const Columns& b) {
  if (!directory_) directory_.emplace(symbolic_.comm, symbolic_.plan(), symbolic_.base);
  if (b.count > 0) numeric_.prepare_for_columns();
  return directory_->deliver(b);
}

void ColumnProducts::apply(Op op, const Columns& b, std::span<const Index> rows, std::span<Complex> result) {
  const int product = (op.transpose ? 1 : 0) + (op.conjugate ? 1 : 0);
  if (symbolic_.comm.reduced(product, MPI_MAX) != product)
    throw Error(Failure::input,
                "the ranks disagree on whether Gr, its transpose or its adjoint is to be applied");
  std::vector<Source> sources = sources_of(b, op);
  // Gr† B = conj(Grᵀ conj(B)).
  const auto conjugated = [&](Complex value) { return op.conjugate ? std::conj(value) : value; };
  for (Source& source : sources) source.value = conjugated(source.value);
  const std::size_t width = b.count;
  validate_indices(rows, symbolic_.base, symbolic_.size, "a wanted row");
  require_length(result.size(), rows.size() * width, "the array for the rows of Gr times the columns");
  using Request = Directory::Request;
  const std::vector<Request> requests = directory_->request(rows);

  // Answers are laid out by who asked.
  const std::vector<Step>& steps = symbolic_.plan().steps;
  std::vector<std::vector<int>> places(symbolic_.comm.size());
  std::vector<std::vector<Complex>> answers(symbolic_.comm.size());
  std::vector<std::size_t> answer_at;
  std::vector<bool> is_asked(symbolic_.plan().pair_count());
  std::vector<bool> needed;
  for (const Request& request : requests) {
    is_asked[request.pair] = true;
    answer_at.push_back(width * places[request.asker].size());
    places[request.asker].push_back(request.place);
  }
  for (int rank = 0; rank < symbolic_.comm.size(); ++rank) answers[rank].resize(width * places[rank].size());
  for (const Step& step : steps) {
    const auto outputs = step.outputs();
    needed.push_back(
        std::any_of(outputs.begin(), outputs.end(), [&](const auto& e) { return is_asked[e.pair]; }));
  }
  symbolic_.traversal.close_upward(needed);

  each_batch(b.count, [&](int first, int count) {
    solve_.run(
        symbolic_.traversal, numeric_.factors(), {op.transpose}, sources, first, count, needed,
        [&](Seat& /*seat*/, int k, const dense::Matrix& y) {
          numeric_.factors().steps[k].each(steps[k].outputs(), [&](int pair, int place, int /*the same*/) {
            if (!is_asked[pair]) return;
            const double unit = scale(pair, op.transpose);
            auto request = std::partition_point(requests.begin(), requests.end(),
                                                [&](const Request& r) { return r.pair < pair; });
            for (; request != requests.end() && request->pair == pair; ++request) {
              Complex* answer = &answers[request->asker][answer_at[request - requests.begin()] + first];
              for (int c = 0; c < count; ++c) answer[c] = unit * conjugated(y(c, place));
            }
          });
        });
  });
  const std::vector<int> my_places = symbolic_.comm.all_to_all<int>(places);
  const std::vector<Complex> my_answers = symbolic_.comm.all_to_all<Complex>(answers);
  for (std::size_t k = 0; k < my_places.size(); ++k) {
    std::copy_n(my_answers.data() + k * width, width, result.data() + my_places[k] * width);
  }
}

/// The phases have modulus 1, and equal ones are mostly neighbours.
double ColumnProducts::add_outer_products(std::span<const Source> sources, std::span<const Complex> phases,
                                          PairValues& k) {
  const std::vector<bool>& needed = symbolic_.traversal.wanted_steps();
  std::atomic<double> last_column = 0;
  std::vector<int> cuts;
  each_batch(static_cast<int>(phases.size()), [&](int first, int count) {
    cuts.assign(1, 0);
    for (int c = 1; c <= count; ++c) {
      if (c == count || phases[first + c] != phases[first + c - 1]) cuts.push_back(c);
    }
    if (phases[first + count - 1] == 0.0) cuts.pop_back();
    const bool is_last = first + count == std::ssize(phases);
    solve_.run(symbolic_.traversal, numeric_.factors(), dense::plain, sources, first, count, needed,
               [&](Seat& seat, int step, const dense::Matrix& y) {
                 dense::Kernels& kernels = seat.algebra.kernels();
                 OuterProducts products(kernels.table(), k);
                 const std::span<const Entry> outputs = symbolic_.plan().steps[step].outputs();
                 prefetch(k, outputs);
                 kernels.count(count * std::ssize(outputs));
                 for (std::size_t c = 1; c < cuts.size(); ++c) {
                   products.add(numeric_.factors().steps[step], outputs,
                                y.block(cuts[c - 1], 0, cuts[c] - cuts[c - 1], y.cols),
                                phases[first + cuts[c - 1]]);
                 }
                 for (int j = 0; is_last && j < numeric_.factors().steps[step].eliminated; ++j) {
                   const Complex z = y(count - 1, j);
                   const double square = z.real() * z.real() + z.imag() * z.imag();
                   for (double known = last_column;
                        square > known && !last_column.compare_exchange_weak(known, square);)
                     continue;
                 }
               });
  });
  return symbolic_.comm.reduced(last_column.load(), MPI_MAX);
}

ColumnProducts::OuterSum ColumnProducts::sum_outer_products(std::vector<Source> sources,
                                                            std::span<const Complex> weights, PairValues& k) {
  std::vector<Complex> phases;
  std::vector<double> roots;
  for (const Complex weight : weights) {
    phases.push_back(weight == 0.0 ? 0 : weight / std::abs(weight));
    roots.push_back(weight == 0.0 ? 1 : std::sqrt(std::abs(weight)));
  }
  for (Source& source : sources) source.value *= roots[source.col];
  symbolic_.clear(k);
  const double last_column = add_outer_products(sources, phases, k);
  symbolic_.sum_at_owners(k);
  if (!symbolic_.plan().complete) return {0, last_column};
  std::vector<bool> has_sigma(k.size());
  for (const Source& source : sources) has_sigma[source.pair] = true;
  return {check_lesser(symbolic_, numeric_.a(), k, has_sigma), last_column};
}

}  // namespace findgf::engine
