// The Python face of the kernels: check shapes, release the GIL, call. Values are checked in
// Python.
#include "graph.hpp"
#include "inference.hpp"
#include "modal.hpp"
#include "observer.hpp"
#include "prediction_error.hpp"
#include "processor.hpp"
#include "residuals.hpp"
#include "simulation.hpp"
#include "stepped_error.hpp"
#include "summaries.hpp"
#include "tables.hpp"

using namespace symid;
using namespace symid::bindings;

PYBIND11_MODULE(_core, module) {
  module.def("use", [](const py::capsule& sweeps, const py::capsule& algebra) {
    const auto table = [](const py::capsule& kernels) {
      const void* pointer = PyCapsule_GetPointer(kernels.ptr(), kCapsule);
      if (!pointer) throw py::error_already_set();
      return static_cast<const Kernels*>(pointer);
    };
    chosen = {table(sweeps)->sweeps, table(algebra)->algebra};
  });
  module.def("instruction_sets", &instruction_sets);
  bind_simulation(module);
  bind_gradients(module);
  bind_summaries(module);
  bind_observer(module);
  bind_inference(module);
  bind_families(module);
  bind_prediction_error(module);
  bind_stepping(module);
  bind_stepped_error(module);
  bind_residuals(module);
  bind_modal_fit(module);
  bind_tables(module);
  bind_graph(module);
}
