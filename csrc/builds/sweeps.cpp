#include "../noise/kalman.hpp"
#include "../simulation/irregular.hpp"
#include "../simulation/modal_gradient.hpp"
#include "../summary/moments.hpp"
#include "kernels.hpp"

symid::SweepKernels symid::sweep_kernels() {
  return {simulate,        simulate_irregular, squared_errors, modal_gradient,
          uniform_moments, complete_gram,      kalman_filter};
}
