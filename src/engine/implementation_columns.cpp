// The calls that take a block of columns.

#include <cmath>
#include <utility>

#include "analysis/cost.hpp"
#include "engine/implementation.hpp"

namespace findgf {
namespace {

using engine::Source;

constexpr int widest_batch = 160;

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
  OuterProducts(const dense::KernelTable& table, std::span<engine::PairValue> sums)
      : table_(table), sums_(sums) {}

  void add(const engine::StepFactor& factor, std::span<const engine::Entry> outputs, const dense::Matrix& y,
           Complex weight) {
    const double p = weight.real();
    const double q = weight.imag();
    std::size_t count = 0;
    int low = 0;
    const auto flush = [&] {
      table_.dots(y, low, std::span(highs_).first(count), dots_.data());
      for (std::size_t i = 0; i < count; ++i) {
        const Complex z = dots_[i];
        engine::PairValue& sum = sums_[pairs_[i]];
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
  std::span<engine::PairValue> sums_;
  std::array<int, most> pairs_{};
  std::array<int, most> highs_{};
  std::array<Complex, most> dots_{};
};

void require_finite(std::span<const Complex> values, const std::string& name) {
  for (const Complex value : values) {
    if (std::isfinite(value.real()) && std::isfinite(value.imag())) continue;
    throw Error(Failure::input, name + " have a value that is not finite (NaN or infinity)");
  }
}

}  // namespace

void Solver::Implementation::require_columns(const Columns& b) const {
  if (comm_.reduced(b.count, MPI_MIN) != comm_.reduced(b.count, MPI_MAX)) {
    throw Error(Failure::input, "the ranks disagree on the number of columns");
  }
  comm_.together([&] {
    if (b.count < 0) throw Error(Failure::input, "the number of columns is negative");
    require_length(b.at.cols.size(), b.at.rows.size(), "the columns' list of column indices");
    require_length(b.values.size(), b.at.rows.size(), "the block of columns");
    engine::validate_indices(b.at.rows, base_, size_, "a row index of the columns");
    engine::validate_indices(b.at.cols, base_, b.count, "a column index of the columns");
    require_finite(b.values, "the columns");
  });
}

void Solver::Implementation::require_all_multipliers() {
  if (factors_.has_all_multipliers) return;
  request_.all_multipliers = true;
  if (comm_.any(std::ranges::any_of(analysis_.plan.steps,
                                    [](const engine::Step& step) { return !step.inverts; }))) {
    run_factorisation();
  }
}

void Solver::Implementation::require_checked_factors() {
  if (factors_are_checked_) return;
  require_all_multipliers();
  const analysis::RankPlan& plan = analysis_.plan;
  std::vector<Source> sources;
  sources.reserve(plan.diagonals.size());
  for (const auto& diagonal : plan.diagonals)
    sources.push_back({diagonal.pair, 0, engine::Values::probe(diagonal.node)});
  if (!std::ranges::is_sorted(sources, {}, &Source::pair)) std::ranges::sort(sources, {}, &Source::pair);
  std::vector<bool> needed(plan.steps.size(), true);
  walk_.close_upward(needed);
  engine::Values::Check check;
  PairValues& y = second_part_;
  // A column has the rounding of a whole row of Gr in it.
  constexpr double good_backward_error = 1e-9;
  do {
    clear(y);
    columns_.run(walk_, factors_, sources, 0, 1, needed, [&](int k, const dense::Matrix& front) {
      factors_.steps[k].each(plan.steps[k].outputs(), [&](int pair, int row, int col) {
        if (row == col) y[pair].below = front(0, row);
      });
    });
    bring_home(y);
    check = values_.check_probe(a_, y);
  } while (!(check.residual <= good_backward_error * std::max(1.0, check.largest_term)) && tighten());
  judge_singularity(check);
}

std::vector<Source> Solver::Implementation::sources_of(const Columns& b, bool scaled) {
  if (!directory_) directory_.emplace(comm_, analysis_.plan, size_, base_);
  if (b.count > 0) {
    require_all_multipliers();
    require_checked_factors();
  }
  std::vector<Source> sources = directory_->deliver(b);
  if (scaled) return sources;
  for (Source& source : sources) source.value *= engine::Values::row_scale(a_[source.pair]);
  return sources;
}

void Solver::Implementation::apply(const Columns& b, std::span<const Index> rows, std::span<Complex> result) {
  require_factors();
  require_columns(b);
  const std::vector<Source> sources = sources_of(b, false);
  const std::size_t width = b.count;
  comm_.together([&] {
    engine::validate_indices(rows, base_, size_, "a wanted row");
    require_length(result.size(), rows.size() * width, "the array for the rows of Gr times the columns");
  });
  using Request = engine::Directory::Request;
  const std::vector<Request> requests = directory_->request(rows);

  // Answers are laid out by who asked.
  const std::vector<engine::Step>& steps = analysis_.plan.steps;
  std::vector<std::vector<int>> places(comm_.size());
  std::vector<std::vector<Complex>> answers(comm_.size());
  std::vector<std::size_t> answer_at;
  std::vector<bool> is_asked;
  std::vector<bool> needed;
  comm_.together([&] {
    is_asked.resize(analysis_.plan.pair_count());
    for (const Request& request : requests) {
      is_asked[request.pair] = true;
      answer_at.push_back(width * places[request.asker].size());
      places[request.asker].push_back(request.place);
    }
    for (int rank = 0; rank < comm_.size(); ++rank) answers[rank].resize(width * places[rank].size());
    for (const engine::Step& step : steps) {
      const auto outputs = step.outputs();
      needed.push_back(
          std::any_of(outputs.begin(), outputs.end(), [&](const auto& e) { return is_asked[e.pair]; }));
    }
    walk_.close_upward(needed);
  });

  each_batch(b.count, [&](int first, int count) {
    columns_.run(walk_, factors_, sources, first, count, needed, [&](int k, const dense::Matrix& y) {
      factors_.steps[k].each(steps[k].outputs(), [&](int pair, int place, int /*the same*/) {
        if (!is_asked[pair]) return;
        const double scale = engine::Values::col_scale(a_[pair]);
        auto request = std::partition_point(requests.begin(), requests.end(),
                                            [&](const Request& r) { return r.pair < pair; });
        for (; request != requests.end() && request->pair == pair; ++request) {
          Complex* answer = &answers[request->asker][answer_at[request - requests.begin()] + first];
          for (int c = 0; c < count; ++c) answer[c] = scale * y(c, place);
        }
      });
    });
  });
  const std::vector<int> my_places = comm_.deal<int>(places);
  const std::vector<Complex> my_answers = comm_.deal<Complex>(answers);
  for (std::size_t k = 0; k < my_places.size(); ++k) {
    std::copy_n(my_answers.data() + k * width, width, result.data() + my_places[k] * width);
  }
  update_counts();
}

/// The weights have modulus 1, and equal ones are mostly neighbours.
double Solver::Implementation::add_outer_products(std::span<const Source> sources,
                                                  std::span<const Complex> weights) {
  const std::vector<bool> needed = engine::wanted_steps(walk_);
  dense::Kernels& kernels = algebra_.kernels();
  double last_column = 0;
  std::vector<int> cuts;
  OuterProducts products(kernels.table(), k_);
  each_batch(static_cast<int>(weights.size()), [&](int first, int count) {
    cuts.assign(1, 0);
    for (int c = 1; c <= count; ++c) {
      if (c == count || weights[first + c] != weights[first + c - 1]) cuts.push_back(c);
    }
    if (weights[first + count - 1] == 0.0) cuts.pop_back();
    const bool is_last = first + count == std::ssize(weights);
    columns_.run(walk_, factors_, sources, first, count, needed, [&](int k, const dense::Matrix& y) {
      const std::span<const engine::Entry> outputs = analysis_.plan.steps[k].outputs();
      engine::prefetch(k_, outputs);
      kernels.count(count * std::ssize(outputs));
      for (std::size_t c = 1; c < cuts.size(); ++c) {
        products.add(factors_.steps[k], outputs, y.block(cuts[c - 1], 0, cuts[c] - cuts[c - 1], y.cols),
                     weights[first + cuts[c - 1]]);
      }
      for (int j = 0; is_last && j < factors_.steps[k].eliminated; ++j) {
        const Complex z = y(count - 1, j);
        last_column = std::max(last_column, z.real() * z.real() + z.imag() * z.imag());
      }
    });
  });
  return comm_.reduced(last_column, MPI_MAX);
}

Solver::Implementation::OuterSum Solver::Implementation::sum_outer_products(
    std::vector<Source> sources, std::span<const Complex> weights) {
  std::vector<Complex> phases;
  std::vector<double> roots;
  for (const Complex weight : weights) {
    phases.push_back(weight == 0.0 ? 0 : weight / std::abs(weight));
    roots.push_back(weight == 0.0 ? 1 : std::sqrt(std::abs(weight)));
  }
  for (Source& source : sources) source.value *= roots[source.col];
  clear(k_);
  const double last_column = add_outer_products(sources, phases);
  for (const Source& source : sources) k_[source.pair].above = 1;  // see check_lesser()
  bring_home(k_);
  const double residual = analysis_.plan.complete ? values_.check_lesser(a_, k_) : 0;
  for (const analysis::RankPlan::Diagonal& diagonal : analysis_.plan.diagonals) k_[diagonal.pair].above = 0;
  return {residual, last_column};
}

void Solver::Implementation::lesser_from_columns(const Columns& b, std::span<const Complex> weights,
                                                 std::span<Complex> gless) {
  require_factors();
  require_columns(b);
  comm_.together([&] {
    require_length(weights.size(), b.count, "the list of weights");
    require_length(gless.size(), analysis_.wanted.size(), "the array for G<");
    require_finite(weights, "the weights");
  });
  const std::vector<Source> sources = sources_of(b, false);
  while (!accept_lesser(sum_outer_products(sources, weights).residual)) continue;
  values_.unscale_lesser(k_, 1);
  hand_out(k_, gless);
}

int Solver::Implementation::break_even_columns() const {
  std::array<double, 2> costs{};
  for (const engine::Step& step : analysis_.plan.steps) {
    costs[0] += analysis::noise_cost(step);
    costs[1] += analysis::column_cost(step);
  }
  comm_.reduce(std::span<double>(costs), MPI_SUM);
  return static_cast<int>(costs[0] / costs[1]);
}

bool Solver::Implementation::lesser_by_columns(const engine::Values::Parts& parts, bool with_retarded) {
  bool lacks_retarded = with_retarded;
  const auto attempt = [&](double filling) {
    const std::optional<engine::ThinSigma> thin =
        parts.largest == 0 ? engine::ThinSigma{}
                           : engine::find_thin_sigma(comm_, analysis_.plan, algebra_.kernels(),
                                                     {sigma_, a_, filling}, parts, most_columns_, base_);
    if (!thin) return false;
    if (std::exchange(lacks_retarded, false)) find_retarded();
    const std::vector<Source> sources = sources_of(thin->columns(), true);
    while (true) {
      const auto [residual, doubt] = sum_outer_products(sources, thin->weights);
      const auto [largest, largest_filled] = values_.add_filled(k_, g_, filling);
      // Ĝ† − Ĝ loses digits if Ĝ is much the larger.
      constexpr double cancellation = 4;
      if (largest_filled > cancellation * largest) return false;
      // Near a bound state what was dropped can matter. ℛ does better then, unless that was only rounding.
      constexpr double rounding = 1e-15;
      if (doubt > good_residual * largest && (thin->dropped > rounding || filling != 0)) return false;
      // Only a result that is kept may cost the strict threshold, or a warning.
      if (!accept_lesser(residual)) continue;
      if (doubt > half_the_digits * largest) warn_of_lesser();
      return true;
    }
  };
  if (most_columns_ == 0 && parts.largest > 0) return false;
  const bool may_shift =
      with_retarded && analysis_.plan.complete && !parts.hermitian && values_.scales_alike();
  const double filling = may_shift ? engine::find_filling(comm_, analysis_.plan, sigma_, a_) : 0;
  return (filling != 0 && attempt(filling)) || attempt(0);
}

}  // namespace findgf
