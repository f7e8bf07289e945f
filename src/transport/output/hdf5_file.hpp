#pragma once

#include <hdf5.h>

#include <filesystem>
#include <span>
#include <string>
#include <vector>

namespace findgf::transport {

/// Writes datasets with their units. Every failure is an Error, and HDF5 prints nothing.
class Hdf5File {
 public:
  /// `bytes` is about how large it will be.
  Hdf5File(std::filesystem::path path, std::uintmax_t bytes);
  Hdf5File(const Hdf5File&) = delete;
  Hdf5File& operator=(const Hdf5File&) = delete;
  ~Hdf5File();

  void write(const std::string& name, const std::vector<hsize_t>& shape, const std::string& units,
             std::span<const double> values);
  void write(const std::string& name, const std::vector<std::string>& texts);
  /// A dataset for write_part(), which fills the box of `counts` from `first` on.
  template <class T>
  void reserve(const std::string& name, const std::vector<hsize_t>& shape, const std::string& units) {
    reserve(name, type_of<T>(), shape, units);
  }
  template <class T>
  void write_part(const std::string& name, const std::vector<hsize_t>& first,
                  const std::vector<hsize_t>& counts, std::span<const T> values) {
    if (!values.empty()) write_part(name, type_of<T>(), first, counts, values.data());
  }
  void label(const std::string& key, const std::string& text);
  void label(const std::string& key, int number);
  void close();

 private:
  class Handle;
  template <class T>
  static hid_t type_of() {
    return std::is_same_v<T, double> ? H5T_NATIVE_DOUBLE : H5T_NATIVE_INT32;
  }
  void reserve(const std::string& name, hid_t type, const std::vector<hsize_t>& shape,
               const std::string& units);
  void write_part(const std::string& name, hid_t type, const std::vector<hsize_t>& first,
                  const std::vector<hsize_t>& counts, const void* values);
  Handle create(const std::string& name, hid_t type, const std::vector<hsize_t>& shape,
                const std::string& units);
  void attach(hid_t object, const std::string& key, hid_t type, const void* value);
  Handle text_type();
  template <class Status>
  Status checked(Status status) const;

  std::filesystem::path path_;
  hid_t file_ = H5I_INVALID_HID;
  H5E_auto2_t host_printer_ = nullptr;
  void* host_data_ = nullptr;
};

}  // namespace findgf::transport
