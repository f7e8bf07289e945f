#pragma once

// Boost 1.74's containers use this type without including it.
#if __has_include(<boost/serialization/library_version_type.hpp>)
#include <boost/serialization/library_version_type.hpp>
#endif
// The rest.
#include <boost/archive/binary_iarchive.hpp>
#include <boost/archive/binary_oarchive.hpp>
#include <boost/serialization/binary_object.hpp>
#include <boost/serialization/complex.hpp>
#include <boost/serialization/string.hpp>
#include <boost/serialization/vector.hpp>
#include <sstream>
#include <string>

namespace findgf::parallel {

inline constexpr unsigned bare_archive = boost::archive::no_header | boost::archive::no_codecvt;

template <class T>
std::string pack(const T& value) {
  std::stringbuf bytes;
  {
    boost::archive::binary_oarchive archive(bytes, bare_archive);
    archive << value;
  }
  return std::move(bytes).str();
}

template <class T>
void unpack(const std::string& packed, T& value) {
  std::stringbuf bytes(packed);
  boost::archive::binary_iarchive archive(bytes, bare_archive);
  archive >> value;
}

/// Saves or loads plain data as its bytes.
template <class Archive, class T>
void as_bytes(Archive& archive, T& value) {
  static_assert(std::is_trivially_copyable_v<T>);
  archive& boost::serialization::make_binary_object(&value, sizeof(T));
}

template <class Archive, class T>
void as_bytes(Archive& archive, std::vector<T>& values) {
  static_assert(std::is_trivially_copyable_v<T>);
  std::uint64_t count = values.size();
  archive& count;
  values.resize(count);
  if (count > 0) archive& boost::serialization::make_binary_object(values.data(), count * sizeof(T));
}

template <class Archive, class... T>
void all_as_bytes(Archive& archive, T&... values) {
  (as_bytes(archive, values), ...);
}

}  // namespace findgf::parallel
