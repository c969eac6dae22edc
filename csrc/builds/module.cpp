// One build as a Python module, whose only member is the capsule `kernels`.
#include <Python.h>

#include "kernels.hpp"

PyMODINIT_FUNC SYMID_INIT() {
#if defined(SYMID_SWEEPS_ONLY)
  static symid::Kernels kernels{symid::sweep_kernels(), {}};
#else
  static symid::Kernels kernels{symid::sweep_kernels(), symid::algebra_kernels()};
#endif
  static PyModuleDef definition{PyModuleDef_HEAD_INIT, "kernels", {}, -1, {}, {}, {}, {}, {}};
  PyObject* module = PyModule_Create(&definition);
  if (!module) return nullptr;
  PyObject* capsule = PyCapsule_New(&kernels, symid::kCapsule, nullptr);
  if (PyModule_AddObjectRef(module, "kernels", capsule) < 0) Py_CLEAR(module);
  Py_XDECREF(capsule);
  return module;
}
