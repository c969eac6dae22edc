#include "../modal/fit.hpp"
#include "../paper/projection.hpp"
#include "../paper/recursion.hpp"
#include "kernels.hpp"

namespace symid {

namespace {

std::shared_ptr<const Interpolation> bank(const Vector& nodes, double damping) {
  return std::make_shared<Interpolation>(nodes, damping);
}

Solution refine(const Problem& problem, const Penalty& penalty, const Vector& log_rates,
                const Matrix& C, const Stopping& stopping, bool move_rates, Execution& execution) {
  const FlushSubnormals flush;
  return ModalFit(problem, penalty, execution).refine(log_rates, C, stopping, move_rates);
}

Solution grow(const Problem& problem, const Penalty& penalty, const Modes& modes,
              const Growth& growth, const Stopping& stopping, Execution& execution) {
  const FlushSubnormals flush;
  return ModalFit(problem, penalty, execution).grow(modes, growth, stopping);
}

Vector summary_errors(const Problem& problem, const Modes& modes) {
  return ModalGrams(problem, modes.log_rates, false).squared_errors(problem, modes);
}

std::vector<Matrix> correlations(const Problem& problem, const Modes& modes) {
  return ModalGrams(problem, modes.log_rates, true).correlations(problem, modes);
}

std::vector<Matrix> modal_grams(const Problem& problem, const Vector& log_rates) {
  return ModalGrams(problem, log_rates, false).grams;
}

Linearised linearise(const Problem& problem, const Modes& modes, bool given_errors,
                     const Matrix& state_prior) {
  const ModalGrams grams(problem, modes.log_rates, true);
  const NormalEquations equations(problem, grams, modes, true, problem.reciprocal(), given_errors,
                                  state_prior);
  return {equations.system, equations.couplings};
}

// The x0 that suits all else of `modes` best. A slight ridge holds what no output sees.
Matrix best_states(const Problem& problem, const Modes& modes, const Matrix& state_prior) {
  const Eigen::ArrayXd seen = modes.C.colwise().norm();
  Matrix prior = state_prior;
  prior.diagonal().array() += 1e-9 * (seen + 1e-6 * seen.maxCoeff()).square();
  const ModalGrams grams(problem, modes.log_rates, false);
  const Index n = grams.n, free = grams.value(problem.m, 0);
  Matrix x0 = modes.x0, H = Matrix::Zero(n, n);
  Vector slope = Vector::Zero(n);
  for (std::size_t k = 0; k < problem.parts.size(); ++k) {
    const Index experiment = problem.parts[k].experiment;
    const Matrix C = problem.parts[k].outputs.asDiagonal() * modes.C, &M = grams.grams[k];
    const Matrix overlaps = C.transpose() * C;
    const Matrix errors = M.middleRows(free, n) * grams.error_coefficients(modes, experiment);
    H += M.block(free, free, n, n).cwiseProduct(overlaps);
    slope += errors.cwiseProduct(C.transpose()).rowwise().sum();
    if (k + 1 < problem.parts.size() && problem.parts[k + 1].experiment == experiment) continue;
    x0.col(experiment) += solve_semidefinite(H + prior, slope - prior * x0.col(experiment));
    H.setZero(), slope.setZero();
  }
  return x0;
}

}  // namespace

AlgebraKernels algebra_kernels() {
  return {recursion_gradient, project_horizontal, bank,         refine,    grow,
          summary_errors,     correlations,       modal_grams,  linearise, best_states,
          minimise,           eliminate,          least_squares};
}

}  // namespace symid
