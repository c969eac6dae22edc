// The kernels that are compiled once for each instruction set, as tables of functions.
//
// Each build is a shared library of its own, or the linker would merge the inline functions of two
// instruction sets. All are compiled with one EIGEN_MAX_ALIGN_BYTES, so matrices pass between them.
#pragma once

#include "../base/execution.hpp"
#include "../graph/types.hpp"
#include "../inference/problem.hpp"
#include "../modal/chain.hpp"
#include "../modal/tables.hpp"
#include "../network/varying.hpp"
#include "../noise/disturbance.hpp"
#include "../residuals/statistics.hpp"
#include "../simulation/system.hpp"
#include "../summary/sums.hpp"

namespace symid {

// Written in the vectors of base/lanes.hpp.
struct SweepKernels {
  void (*simulate)(const ModalSystem&, const Channels& u, double* y_hat, Execution&);
  void (*simulate_irregular)(const ModalSystem&, const Channels& u, const Course&, double* y_hat,
                             Execution&);
  Errors (*squared_errors)(const ModalSystem&, const Channels& u, const Target&, Execution&);
  Gradient (*modal_gradient)(const ModalSystem&, const Channels& u, const Target&, bool whitened,
                             Execution&);
  FeatureSums (*uniform_moments)(const Vector& exponents, const Channels& u, const Channels& y,
                                 Execution&);
  FeatureSums (*accumulate_gram)(const Vector& rates, const Channels& u, const Channels& y,
                                 const Course&, Execution&);
  std::vector<Matrix> (*grams_of_rows)(const Vector& rates, const Channels& u, const Channels& y,
                                       const Course&, std::vector<RowRange> sets, Execution&);
  Matrix (*complete_gram)(const Vector& exponents, const Matrix& sums, const Matrix& end);
  Likelihood (*likelihood)(const StochasticSystems&, const Drives&, const Inputs&, const Series& y,
                           const PassOptions&, Execution&);
  Statistics (*residual_statistics)(const std::vector<Channels>& residuals);
  Matrix (*settle_network)(const VaryingNetwork&, const Variants&, const double* inputs,
                           const double* waves, double dt);
  Stepped (*step_network)(const VaryingNetwork&, const Variants&, const SteppedRows&, double dt,
                          double* outputs, Execution&);
  void (*thin_product)(const MatrixView&, const MatrixView&, Eigen::Ref<Matrix> out);
  Matrix (*weighted_pivots)(const Matrix& X, const Matrix& weights);
};

// Written in Eigen's products and factorisations.
struct AlgebraKernels {
  Gradient (*recursion_gradient)(const Matrix& A, const Matrix& B, const Matrix& C,
                                 const Channels& u, const Channels& y, Execution&);
  Tangent (*project_horizontal)(const Matrix& gaps, const Matrix& B, const Matrix& C,
                                const Tangent&, Execution&);
  std::shared_ptr<const Interpolation> (*bank)(const Vector& nodes, double damping);
  Solution (*refine)(const ModalProblem&, const ModalPriors&, const Vector& log_rates,
                     const Matrix& C, const Stopping&, bool move_rates, Execution&);
  Solution (*grow)(const ModalProblem&, const ModalPriors&, const Modes&, const Growth&,
                   const Stopping&, Execution&);
  Vector (*squared_errors)(const ModalProblem&, const Modes&);
  std::vector<Matrix> (*correlations)(const ModalProblem&, const Modes&);
  std::vector<Matrix> (*modal_grams)(const ModalProblem&, const Vector& log_rates,
                                     bool derivatives);
  ModalEquations (*linearise)(const ModalProblem&, const Modes&, bool given_errors);
  std::unique_ptr<Criterion> (*family_error)(const FamilyProblem&, std::unique_ptr<Family>);
  std::unique_ptr<Criterion> (*table_error)(const TableProblem&);
  std::unique_ptr<Solving> (*solver)(const Problem&, Execution&);
  Vector (*least_squares)(const Matrix& system, const Vector& lowest);
  Vector (*oppositions)(const std::vector<Column>& signals, const std::vector<OppositionTest>&);
  Vector (*decaying_shares)(const Vector& t, const Vector& rates, const Matrix& u);
  Matrix (*normalised)(Matrix gram, Index m, const Vector& move, const Vector& scale);
  GraphKernels graph;
};

struct Kernels {
  SweepKernels sweeps;
  AlgebraKernels algebra;
};

SweepKernels sweep_kernels();
AlgebraKernels algebra_kernels();

inline constexpr char kCapsule[] = "symid_fast.kernels";

}  // namespace symid
