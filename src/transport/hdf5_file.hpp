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
  void write(const std::string& name, std::span<const std::int32_t> values);
  void write(const std::string& name, const std::vector<std::string>& texts);
  /// A table of doubles for write_row().
  void reserve(const std::string& name, hsize_t rows, hsize_t cols, const std::string& units);
  void write_row(const std::string& name, hsize_t row, std::span<const double> values);
  void label(const std::string& key, const std::string& text);
  void label(const std::string& key, int number);
  void close();

 private:
  class Handle;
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
