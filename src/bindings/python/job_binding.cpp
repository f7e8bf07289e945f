// A job, from dicts whose keys are the names of its declared fields.

#include "job_binding.hpp"

#include "transport/keys/declarations.hpp"
#include "transport/model/phonons.hpp"

namespace findgf::python {
namespace {

using transport::Field;
using transport::Fields;
using transport::SparseMatrix;

template <class T>
std::vector<T> vector_of(const py::handle& object) {
  const Array<T> array(py::reinterpret_borrow<py::object>(object));
  return {array.data(), array.data() + array.size()};
}

template <class T, std::size_t size>
std::vector<std::array<T, size>> rows_of(const py::handle& object) {
  const std::vector<T> values = vector_of<T>(object);
  std::vector<std::array<T, size>> rows(values.size() / size);
  for (std::size_t k = 0; k < rows.size() * size; ++k) rows[k / size][k % size] = values[k];
  return rows;
}

/// From (rows, columns, row indices, column indices, values, cells, flavours).
SparseMatrix matrix_of(const py::handle& object) {
  const auto parts = object.cast<py::tuple>();
  return {parts[0].cast<Index>(),     parts[1].cast<Index>(),       vector_of<Index>(parts[2]),
          vector_of<Index>(parts[3]), vector_of<Complex>(parts[4]), "",
          rows_of<int, 2>(parts[5]),  vector_of<int>(parts[6])};
}

py::tuple tuple_of(const SparseMatrix& matrix) {
  return py::make_tuple(matrix.row_count, matrix.col_count, array_of<Index>(matrix.rows),
                        array_of<Index>(matrix.cols), array_of<Complex>(matrix.values), matrix.cells,
                        matrix.flavours);
}

int whole_of(const py::handle& object) {
  const py::float_ value(py::module_::import("operator").attr("index")(object));
  return static_cast<int>(std::clamp<double>(value, -0x1p30, 0x1p30));
}

void assign(const Fields& fields, const py::dict& given);

void assign(const Field& field, const py::object& given) {
  const auto complain = [&](const std::string& fault) { throw py::value_error(field.name + (" " + fault)); };
  const transport::Overloaded set{
      [](std::monostate) {},
      [&](bool* value) { *value = py::bool_(given); },
      [&](int* value) { *value = whole_of(given); },
      [&](double* value) { *value = py::float_(given); },
      [&](std::string* value) { *value = py::str(given); },
      [&](std::optional<bool>* value) { *value = static_cast<bool>(py::bool_(given)); },
      [&](std::optional<double>* value) { *value = py::float_(given); },
      [&](std::span<double> values) {
        const std::vector<double> numbers = vector_of<double>(given);
        if (numbers.size() != values.size())
          complain("must have " + std::to_string(values.size()) + " numbers");
        std::ranges::copy(numbers, values.begin());
      },
      [&](std::vector<int>* values) {
        values->clear();
        for (const py::handle& item : given) values->push_back(whole_of(item));
      },
      [&](std::vector<double>* values) { *values = vector_of<double>(given); },
      [&](std::vector<std::string>* texts) {
        texts->clear();
        for (const py::handle& item : given) texts->push_back(py::str(item));
      },
      [&](transport::Sweep sweep) {
        *sweep.list = vector_of<double>(given);
        if (sweep.list->empty()) complain("is an empty list");
        *sweep.value = sweep.list->front();
        if (Array<double>(given).ndim() == 0) sweep.list->clear();
      },
      [&](transport::Choice choice) {
        std::vector<std::string> names;
        for (const py::handle& item : given) names.push_back(py::str(item));
        if (const std::optional<std::string> fault = choice.set(names)) complain(*fault);
      },
      [&](transport::NodeTable table) { *table.values = vector_of<double>(given); },
      [&](transport::Triples triples) { *triples.values = rows_of<double, 3>(given); },
      [&](SparseMatrix* matrix) { *matrix = matrix_of(given); },
      [&](transport::Positions* positions) { *positions = rows_of<double, 3>(given); },
      [&](const transport::Nested& nested) {
        const py::list items(nested.count == transport::Nested::list ? given : py::make_tuple(given));
        nested.resize(items.size());
        for (std::size_t k = 0; k < items.size(); ++k) assign(nested.item(k), py::dict(items[k]));
      }};
  std::visit(set, field.place);
}

/// None leaves a field as it is.
void assign(const Fields& fields, const py::dict& given) {
  for (const auto& [key, value] : given) {
    const auto name = key.cast<std::string>();
    const auto field = std::ranges::find(fields, name, &Field::name);
    if (field == fields.end()) throw py::value_error("a job has no field " + name);
    if (!value.is_none()) assign(*field, py::reinterpret_borrow<py::object>(value));
  }
}

/// Copies of the job are made and dropped without the GIL.
std::shared_ptr<py::object> shared(const py::object& given) {
  return {new py::object(given), [](const py::object* held) {
            const py::gil_scoped_acquire acquire;
            delete held;
          }};
}

void set_self_energy(JobAndGrid& self, std::size_t lead, const py::object& given) {
  self.job.device.leads.at(lead).self_energy = [call = shared(given)](Complex energy) {
    const py::gil_scoped_acquire acquire;
    const py::object matrix = (*call)(energy);
    if (matrix.is_none()) throw Error(Failure::stopped, "a self-energy has raised an exception");
    return vector_of<Complex>(matrix);
  };
}

void set_electrostatics(JobAndGrid& self, const py::object& given) {
  self.job.poisson->electrostatics = [call = shared(given)](std::span<const double> density,
                                                            std::span<const double> potential,
                                                            const transport::Bias& bias) {
    const py::gil_scoped_acquire acquire;
    const py::object next = (*call)(array_of(density), array_of(potential), bias.voltages, bias.mu);
    if (next.is_none()) throw Error(Failure::stopped, "the electrostatics has raised an exception");
    return vector_of<double>(next);
  };
}

void set_grid(JobAndGrid& self, const py::dict& given) {
  assign(fields_of(self.grid.emplace()), given);
  std::optional<transport::Poisson>& poisson = self.job.poisson;
  if (poisson) poisson->grid = *self.grid;
  self.job.device = poisson && !poisson->electrostatics ? make_device(*poisson) : make_device(*self.grid);
}

/// The matrices of each part, by their names.
std::vector<py::dict> split_lead(const py::dict& given, const py::list& bases) {
  transport::Lead lead;
  assign(fields_of(lead), given);
  std::vector<SparseMatrix> columns;
  for (const py::handle& basis : bases) columns.push_back(matrix_of(basis));
  std::vector<py::dict> parts;
  for (transport::Lead& part : transport::split_lead(lead, columns)) {
    parts.emplace_back(py::arg("name") = part.name);
    for (const Field& field : fields_of(part)) {
      if (SparseMatrix* const* matrix = std::get_if<SparseMatrix*>(&field.place))
        parts.back()[field.name] = tuple_of(**matrix);
    }
  }
  return parts;
}

py::object default_of(const std::string& table, const std::string& key) {
  const transport::Place& place =
      std::ranges::find(transport::file_table(table).keys, key, &Field::name)->place;
  if (std::string* const* text = std::get_if<std::string*>(&place)) return py::cast(**text);
  return std::holds_alternative<int*>(place) ? py::cast(*std::get<int*>(place))
                                             : py::cast(*std::get<double*>(place));
}

}  // namespace

void bind_job(py::module_& module) {
  py::class_<JobAndGrid>(module, "Job")
      .def(py::init())
      .def("assign", [](JobAndGrid& self, const py::dict& given) { assign(fields_of(self.job), given); })
      .def("begin_integration",
           [](JobAndGrid& self) {
             if (!self.job.integration) self.job.integration = {transport::usual_tolerance(self.job.phonons)};
           })
      .def("set_electrostatics", set_electrostatics)
      .def("set_self_energy", set_self_energy)
      .def("clear_lead", [](JobAndGrid& self, std::size_t lead) { self.job.device.leads.at(lead) = {}; })
      .def("set_grid", set_grid)
      .def_property_readonly("energies", [](const JobAndGrid& self) { return self.job.energies; })
      .def_property_readonly("is_grid",
                             [](const JobAndGrid& self) { return self.job.device.node_volume > 0; })
      .def_property_readonly("notes", [](const JobAndGrid& self) { return self.job.notes; })
      .def("save", [](const JobAndGrid& self, const std::string& folder) {
        self.grid ? save_device(self.job, *self.grid, folder) : save_device(self.job, folder);
      });
  module.attr("spin_note") = transport::spin_note;
  module.def("default", default_of);
  module.def("split_lead", split_lead);
  module.def("kpoint_mesh", [](int first, int second) {
    std::vector<std::array<double, 2>> values;
    for (const transport::KPoint& point : transport::kpoint_mesh(first, second)) values.push_back(point.k);
    return values;
  });
}

}  // namespace findgf::python
