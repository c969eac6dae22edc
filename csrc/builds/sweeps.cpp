#if defined(__AVX512F__)  // Eigen stays with AVX2, whose alignment the other builds share
#include <immintrin.h>
#pragma push_macro("__AVX512F__")
#undef __AVX512F__
#include <Eigen/Core>
#pragma pop_macro("__AVX512F__")
#endif

#include "../base/thin_product.hpp"
#include "../inference/pivots.hpp"
#include "../network/stepping.hpp"
#include "../noise/likelihood.hpp"
#include "../residuals/correlation.hpp"
#include "../simulation/irregular.hpp"
#include "../simulation/modal_gradient.hpp"
#include "../summary/general_pass.hpp"
#include "../summary/moments.hpp"
#include "kernels.hpp"

symid::SweepKernels symid::sweep_kernels() {
  return {simulate,        simulate_irregular, squared_errors, modal_gradient, uniform_moments,
          accumulate_gram, grams_of_rows,      complete_gram,  likelihood,     residual_statistics,
          settle_network,  step_network,       thin_product,   weighted_pivots};
}
