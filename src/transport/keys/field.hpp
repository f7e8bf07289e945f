#pragma once

// A member of a job, with all that is said of it. See declarations.cpp for the members themselves.

#include <findgf/transport.hpp>
#include <variant>

namespace findgf::transport {

/// The numbers that a field takes; by default all finite ones.
struct Range {
  static constexpr double infinity = std::numeric_limits<double>::infinity();

  double least = -infinity;
  double most = infinity;
  bool has_least = false;
  bool has_most = false;

  static constexpr Range above(double least) { return {least}; }
  static constexpr Range from(double least) { return {least, infinity, true}; }
  static constexpr Range from_to(double least, double most) { return {least, most, true, true}; }

  [[nodiscard]] bool holds(double value) const {
    return (has_least ? value >= least : value > least) && (has_most ? value <= most : value < most);
  }
  /// As "from 1e-12 to below 1".
  [[nodiscard]] std::string text() const;
};

/// The first thing that a change of a field outdates. It outdates those after it too.
enum class Scope {
  points,   ///< the records in the checkpoints
  states,   ///< a loop's potential or diagonals
  results,  ///< a finished bias point
  run,      ///< no checkpoint, or each names its own value; but the ranks must agree on it
  local,
};

struct Field;
using Fields = std::vector<Field>;

/// A number, or a list of them that takes its place.
struct Sweep {
  double* value;
  std::vector<double>* list;
};
/// Observables by their names.
struct Choice {
  Observables* wanted;
  bool per_energy;

  [[nodiscard]] std::vector<std::string> names() const;
  /// Says what is wrong, if a name is.
  [[nodiscard]] std::optional<std::string> set(const std::vector<std::string>& names) const;
};
/// A value for each node, of which a rank may have a share.
struct NodeTable {
  std::vector<double>* values;
};
/// A list whose items have a number for each axis.
struct Triples {
  std::vector<std::array<double, 3>>* values;
  bool takes_one = false;  ///< number for all three
};
using Positions = std::vector<std::array<double, 3>>;
/// A struct, an optional one, or a list of them.
struct Nested {
  enum Count { one, optional, list } count;
  std::function<std::size_t()> size;
  std::function<void(std::size_t)> resize;
  std::function<Fields(std::size_t)> item;
  Fields (*usual)();  ///< with their defaults
};

/// The first kind is for a key of the device file that only its reader uses.
using Place = std::variant<std::monostate, bool*, int*, double*, std::string*, std::optional<bool>*,
                           std::optional<double>*, std::span<double>, std::vector<int>*, std::vector<double>*,
                           std::vector<std::string>*, Sweep, Choice, NodeTable, Triples, SparseMatrix*,
                           Positions*, Nested>;

struct Field {
  const char* name;
  Place place;
  const char* meaning = nullptr;  ///< for the manual; without one it is no key of the device file
  Range range{};
  Scope scope = Scope::points;
  bool is_needed = false;       ///< in its table of the device file
  const char* usual = nullptr;  ///< the default in words, where the member's own value does not say it
  bool may_be_auto = false;     ///< a whole number, which is then Grid::automatic

  Field&& in(Range numbers) && { return std::move((range = numbers, *this)); }
  Field&& outdating(Scope first) && { return std::move((scope = first, *this)); }
  Field&& needed() && { return std::move((is_needed = true, *this)); }
  Field&& by_default(const char* words) && { return std::move((usual = words, *this)); }
  Field&& or_auto() && { return std::move((may_be_auto = true, *this)); }
  [[nodiscard]] bool is_auto() const { return may_be_auto && *std::get<int*>(place) == Grid::automatic; }

  /// Its value as a device file has it; nothing if it is not set, or is of a kind that is not written there.
  [[nodiscard]] std::optional<std::string> text() const;
};

template <class... Cases>
struct Overloaded : Cases... {
  using Cases::operator()...;
};
template <class... Cases>
Overloaded(Cases...) -> Overloaded<Cases...>;

/// Those of these names.
Fields only(Fields fields, std::initializer_list<std::string_view> names);
/// Throws unless every number is in its range. `table` is how messages name the fields' owner.
void check_ranges(const Fields& fields, const std::string& table = "");
/// The known word that is nearest to a misspelt one.
std::string nearest(const std::string& word, const std::vector<std::string>& known);
/// A number or a text, as TOML has them.
std::string toml_text(double number);
std::string toml_text(const std::string& text);

}  // namespace findgf::transport
