#include "transport/output/hdf5_file.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <utility>

#include "io/output.hpp"

namespace findgf::transport {
namespace {

/// HDF5 cannot close a file on a full disk, and then crashes when the process ends, so try the room first.
void require_room(const std::filesystem::path& path, std::uintmax_t bytes) {
  const int descriptor = open(path.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0666);
  if (descriptor < 0) throw io::system_error("write", path);
  const int status = posix_fallocate(descriptor, 0, static_cast<off_t>(bytes));
  close(descriptor);
  errno = status;
  if (status == ENOSPC || status == EFBIG || status == EDQUOT) throw io::system_error("write", path);
}

}  // namespace

class Hdf5File::Handle {
 public:
  explicit Handle(hid_t id) : id_(id) {}
  Handle(Handle&& other) noexcept : id_(std::exchange(other.id_, H5I_INVALID_HID)) {}
  Handle(const Handle&) = delete;
  Handle& operator=(const Handle&) = delete;
  ~Handle() {
    if (id_ >= 0) H5Idec_ref(id_);
  }
  [[nodiscard]] hid_t get() const { return id_; }

 private:
  hid_t id_;
};

template <class Status>
Status Hdf5File::checked(Status status) const {
  if (status < 0) throw Error(Failure::system, "cannot write " + path_.string() + " as HDF5");
  return status;
}

Hdf5File::Hdf5File(std::filesystem::path path, std::uintmax_t bytes) : path_(std::move(path)) {
  constexpr std::uintmax_t metadata_bytes = 1 << 15;
  require_room(path_, bytes + metadata_bytes);
  H5Eget_auto2(H5E_DEFAULT, &host_printer_, &host_data_);
  H5Eset_auto2(H5E_DEFAULT, nullptr, nullptr);
  const Handle access(H5Pcreate(H5P_FILE_ACCESS));
#if H5_VERSION_GE(1, 12, 1) || (H5_VERSION_GE(1, 10, 7) && H5_VERS_MINOR == 10)
  H5Pset_file_locking(access.get(), false,
                      true);  // the file is ours alone, and cluster file systems refuse locks
#endif
  file_ = H5Fcreate(path_.c_str(), H5F_ACC_TRUNC, H5P_DEFAULT, access.get());
  if (file_ < 0) H5Eset_auto2(H5E_DEFAULT, host_printer_, host_data_);
  checked(file_);
}

Hdf5File::~Hdf5File() {
  if (file_ >= 0) H5Fclose(file_);
  H5Eset_auto2(H5E_DEFAULT, host_printer_, host_data_);
}

void Hdf5File::close() {
  checked(H5Fclose(std::exchange(file_, H5I_INVALID_HID)));
}

Hdf5File::Handle Hdf5File::text_type() {
  Handle type(checked(H5Tcopy(H5T_C_S1)));
  checked(H5Tset_size(type.get(), H5T_VARIABLE));
  checked(H5Tset_cset(type.get(), H5T_CSET_UTF8));
  return type;
}

void Hdf5File::attach(hid_t object, const std::string& key, hid_t type, const void* value) {
  const Handle space(checked(H5Screate(H5S_SCALAR)));
  const Handle attribute(
      checked(H5Acreate2(object, key.c_str(), type, space.get(), H5P_DEFAULT, H5P_DEFAULT)));
  checked(H5Awrite(attribute.get(), type, value));
}

void Hdf5File::label(const std::string& key, const std::string& text) {
  const char* characters = text.c_str();
  attach(file_, key, text_type().get(), static_cast<const void*>(&characters));
}

void Hdf5File::label(const std::string& key, int number) {
  attach(file_, key, H5T_NATIVE_INT, &number);
}

Hdf5File::Handle Hdf5File::create(const std::string& name, hid_t type, const std::vector<hsize_t>& shape,
                                  const std::string& units) {
  const Handle space(checked(H5Screate_simple(static_cast<int>(shape.size()), shape.data(), nullptr)));
  const Handle links(checked(H5Pcreate(H5P_LINK_CREATE)));
  checked(H5Pset_create_intermediate_group(links.get(), 1));
  Handle dataset(
      checked(H5Dcreate2(file_, name.c_str(), type, space.get(), links.get(), H5P_DEFAULT, H5P_DEFAULT)));
  const char* characters = units.c_str();
  attach(dataset.get(), "units", text_type().get(), static_cast<const void*>(&characters));
  return dataset;
}

void Hdf5File::write(const std::string& name, const std::vector<hsize_t>& shape, const std::string& units,
                     std::span<const double> values) {
  const Handle dataset = create(name, H5T_NATIVE_DOUBLE, shape, units);
  if (!values.empty())
    checked(H5Dwrite(dataset.get(), H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, values.data()));
}

void Hdf5File::write(const std::string& name, const std::vector<std::string>& texts) {
  std::vector<const char*> pointers;
  pointers.reserve(texts.size());
  for (const std::string& text : texts) pointers.push_back(text.c_str());
  const Handle type = text_type();
  const Handle dataset = create(name, type.get(), {texts.size()}, "1");
  checked(H5Dwrite(dataset.get(), type.get(), H5S_ALL, H5S_ALL, H5P_DEFAULT,
                   static_cast<const void*>(pointers.data())));
}

void Hdf5File::reserve(const std::string& name, hid_t type, const std::vector<hsize_t>& shape,
                       const std::string& units) {
  create(name, type, shape, units);
}

void Hdf5File::write_part(const std::string& name, hid_t type, const std::vector<hsize_t>& first,
                          const std::vector<hsize_t>& counts, const void* values) {
  const Handle dataset(checked(H5Dopen2(file_, name.c_str(), H5P_DEFAULT)));
  const Handle space(checked(H5Dget_space(dataset.get())));
  checked(H5Sselect_hyperslab(space.get(), H5S_SELECT_SET, first.data(), nullptr, counts.data(), nullptr));
  const Handle memory(checked(H5Screate_simple(static_cast<int>(counts.size()), counts.data(), nullptr)));
  checked(H5Dwrite(dataset.get(), type, memory.get(), space.get(), H5P_DEFAULT, values));
}

}  // namespace findgf::transport
