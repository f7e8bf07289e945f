#pragma once

#include <toml++/toml.h>

#include "transport/keys/declarations.hpp"

namespace findgf::transport {

/// A table of a device file, whose errors name the file, the line and the key.
class Section {
 public:
  /// For one of file_tables(). Refuses a key that it does not declare.
  Section(const std::filesystem::path& file, const toml::table& table, std::string name);

  /// Sets those of the fields that are plain keys, or tables of plain keys. What a key names by its path is
  /// left to the caller.
  void fill(const Fields& fields) const;

  [[nodiscard]] const std::filesystem::path& file() const { return file_; }
  [[nodiscard]] bool has(const std::string& key) const { return table_.contains(key); }
  [[nodiscard]] bool is_list(const std::string& key) const { return required(key).is_array(); }
  [[nodiscard]] bool is_text(const std::string& key) const { return required(key).is_string(); }
  [[nodiscard]] Error error(const std::string& key, const std::string& cause) const;

  // These throw if the key is missing, or a number is out of its declared range.
  [[nodiscard]] double number(const std::string& key) const;
  [[nodiscard]] int whole(const std::string& key) const;
  [[nodiscard]] std::string text(const std::string& key) const;
  /// Relative to the file.
  [[nodiscard]] std::filesystem::path path(const std::string& key) const;
  [[nodiscard]] std::vector<std::filesystem::path> paths(const std::string& key) const;
  [[nodiscard]] bool flag(const std::string& key) const;
  [[nodiscard]] std::vector<double> numbers(const std::string& key) const;
  [[nodiscard]] std::vector<int> wholes(const std::string& key) const;
  /// A list of lists of one or two numbers, of which the second is 0 if left out.
  [[nodiscard]] std::vector<std::array<double, 2>> pairs(const std::string& key) const;
  [[nodiscard]] std::vector<std::string> texts(const std::string& key) const;

  [[nodiscard]] Section table(const std::string& key) const;
  /// None if the key is not there.
  [[nodiscard]] std::vector<Section> tables(const std::string& key) const;

 private:
  [[nodiscard]] const toml::node& required(const std::string& key) const;
  [[nodiscard]] std::vector<const toml::node*> items(const std::string& key) const;
  [[nodiscard]] std::filesystem::path resolved(const std::string& key, const std::string& given) const;
  [[nodiscard]] double number_in(const toml::node& node, const std::string& key) const;
  [[nodiscard]] int whole_in(const toml::node& node, const std::string& key) const;
  /// Of a sweep that is written as a table.
  [[nodiscard]] std::vector<double> steps_of(const std::string& key) const;
  void fill(const std::string& key, const Place& place) const;

  const std::filesystem::path& file_;
  const toml::table& table_;
  std::string name_;
};

std::vector<double> even_steps(double first, double last, int count);

std::string read_toml_text(const std::filesystem::path& file);
/// `saved` is the file's text.
toml::table parse_toml(const std::filesystem::path& file, const std::string& saved,
                       std::vector<std::string>& notes);

}  // namespace findgf::transport
