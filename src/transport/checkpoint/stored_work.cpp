#include "transport/checkpoint/record_file.hpp"
#include "transport/checkpoint/state_store.hpp"

namespace findgf::transport {

StoredWork stored_work(const std::filesystem::path& output) try {
  const dense::MaskedTraps masked;
  StoredWork work;
  if (!std::filesystem::is_directory(output) || output.filename() == "checkpoint")
    throw Error(Failure::input, output.string() + " is not an output folder; give what --output was given");
  const std::filesystem::path folder = output / "checkpoint";
  if (!std::filesystem::exists(folder)) return work;
  for (const auto& entry : std::filesystem::directory_iterator(folder)) {
    const std::filesystem::path& path = entry.path();
    if (path.extension() == ".energies") {
      RecordReader reader(path);
      if (reader.is_of_known_format())
        reader.each_record([&](const Point&, std::uint64_t) { ++work.points; });
    } else if (path.extension() == ".state") {
      const std::optional<io::Json> facts = StateStore::facts_of(path);
      work.states += facts ? 1 : 0;
      work.iterations += facts ? facts->value("iterations", 0) : 0;
    }
  }
  return work;
} catch (...) {
  throw parallel::current_error();
}

}  // namespace findgf::transport
