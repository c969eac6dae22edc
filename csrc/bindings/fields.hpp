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

#include <type_traits>

namespace symid::bindings {

namespace py = pybind11;

struct FieldReader {
  template <class T>
  FieldReader& operator()(const char* name, T& field) {
    if (!is_read) return *this;
    const py::object value = py::getattr(source, name, py::handle());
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
    values[name] = std::move(field);
    return *this;
  }

  py::object named() const {
    static const py::handle kind =
        py::object(py::module_::import("types").attr("SimpleNamespace")).release();
    return kind(**values);
  }

  py::dict values;
};

// Returns an object with the fields that `list` gives to its argument.
template <class List>
py::object named(List list) {
  FieldWriter writer;
  list(writer);
  return writer.named();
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
