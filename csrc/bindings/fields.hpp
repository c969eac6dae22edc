// Structs cross the boundary by the names of their fields.
//
// A struct takes part once it has an overload `fields(x, visit)` that lists them. It is then read
// from any Python object with those attributes, such as a NamedTuple, and is returned as a
// SimpleNamespace. symid_fast/_base/_core.pyi has the Python side.
#pragma once

#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cstring>
#include <type_traits>
#include <unordered_map>

namespace symid::bindings {

namespace py = pybind11;

// Returns a string literal as an interned Python string, which attributes are quick to find by.
inline py::handle interned(const char* literal) {
  static std::unordered_map<const char*, py::handle> names;  // the GIL guards it
  py::handle& name = names[literal];
  if (!name && !(name = PyUnicode_InternFromString(literal))) throw py::error_already_set();
  return name;
}

// Small arrays cross by the thousand, and a plain copy is far quicker than NumPy's general one.
template <class T>
inline constexpr bool kIsDense =
    std::is_same_v<T, Eigen::MatrixXd> || std::is_same_v<T, Eigen::VectorXd>;

// Copies an array of doubles that has the dimensions of the `field`, and returns whether it did.
template <class Dense>
bool copied(py::handle value, Dense& field) {
  constexpr int kDimensions = Dense::IsVectorAtCompileTime ? 1 : 2;
  if (!py::isinstance<py::array_t<double>>(value)) return false;
  const auto array = py::reinterpret_borrow<py::array>(value);
  if (array.ndim() != kDimensions) return false;
  field.resize(array.shape(0), kDimensions == 2 ? array.shape(1) : 1);
  const char* data = static_cast<const char*>(array.data());
  const py::ssize_t down = array.strides(0), across = array.strides(kDimensions - 1);
  for (Eigen::Index j = 0; j < field.cols(); ++j) {
    for (Eigen::Index i = 0; i < field.rows(); ++i)
      std::memcpy(&field(i, j), data + i * down + j * across, sizeof(double));
  }
  return true;
}

struct FieldReader {
  template <class T>
  FieldReader& operator()(const char* name, T& field) {
    if (!is_read) return *this;
    const py::object value = py::getattr(source, interned(name), py::handle());
    if constexpr (kIsDense<T>) {
      if (value && copied(value, field)) return *this;
    }
    py::detail::make_caster<T> caster;
    is_read = value && caster.load(value, true);
    if (is_read) field = py::detail::cast_op<T>(std::move(caster));
    return *this;
  }

  py::handle source;
  bool is_read = true;
};

struct FieldWriter {
  template <class T>
  FieldWriter& operator()(const char* name, T& field) {
    target.attr(interned(name)) = std::move(field);
    return *this;
  }

  py::object target;
};

// Returns an object with the fields that `list` gives to its argument.
template <class List>
py::object named(List list) {
  static const py::handle kind =
      py::object(py::module_::import("types").attr("SimpleNamespace")).release();
  FieldWriter writer{kind()};
  list(writer);
  return writer.target;
}

template <class T>
using HasFields = decltype(fields(std::declval<T&>(), std::declval<FieldReader&>()));

}  // namespace symid::bindings

template <class T>
struct pybind11::detail::type_caster<T, symid::bindings::HasFields<T>> {
  PYBIND11_TYPE_CASTER(T, const_name("object"));

  bool load(handle source, bool) {
    symid::bindings::FieldReader reader{source};
    fields(value, reader);
    return reader.is_read;
  }

  static handle cast(T source, return_value_policy, handle) {
    return symid::bindings::named([&](auto& writer) { fields(source, writer); }).release();
  }
};
