#include "../inference/solver.hpp"
#include "../modal/family_error.hpp"
#include "../modal/fit.hpp"
#include "../modal/table_error.hpp"
#include "../paper/projection.hpp"
#include "../paper/recursion.hpp"
#include "../residuals/opposition.hpp"
#include "../summary/normalise.hpp"
#include "kernels.hpp"

namespace symid {

namespace {

std::shared_ptr<const Interpolation> bank(const Vector& nodes, double damping) {
  return std::make_shared<Interpolation>(nodes, damping);
}

Solution refine(const ModalProblem& problem, const ModalPriors& priors, const Vector& log_rates,
                const Matrix& C, const Stopping& stopping, bool move_rates, Execution& execution) {
  const FlushSubnormals flush;
  return ModalFit(problem, priors, execution).refine(log_rates, C, stopping, move_rates);
}

Solution grow(const ModalProblem& problem, const ModalPriors& priors, const Modes& modes,
              const Growth& growth, const Stopping& stopping, Execution& execution) {
  const FlushSubnormals flush;
  return ModalFit(problem, priors, execution).grow(modes, growth, stopping);
}

Vector summary_errors(const ModalProblem& problem, const Modes& modes) {
  return ModalGrams(problem, modes.log_rates, false).squared_errors(problem, modes);
}

std::vector<Matrix> correlations(const ModalProblem& problem, const Modes& modes) {
  return ModalGrams(problem, modes.log_rates, true).correlations(problem, modes);
}

std::vector<Matrix> modal_grams(const ModalProblem& problem, const Vector& log_rates,
                                bool derivatives) {
  return ModalGrams(problem, log_rates, derivatives).grams;
}

ModalEquations linearise(const ModalProblem& problem, const Modes& modes, bool given_errors) {
  const ModalGrams grams(problem, modes.log_rates, true);
  const NormalEquations equations(problem, grams, modes,
                                  {true, problem.reciprocal(), given_errors});
  return {equations.system, equations.couplings};
}

std::unique_ptr<Criterion> family_error(const FamilyProblem& posed,
                                        std::unique_ptr<Family> family) {
  return std::make_unique<FamilyError>(posed, std::move(family));
}

std::unique_ptr<Criterion> table_error(const TableProblem& posed) {
  return std::make_unique<TableError>(posed);
}

std::unique_ptr<Solving> solver(const Problem& problem, Execution& execution) {
  return std::make_unique<Solver>(problem, execution);
}

}  // namespace

AlgebraKernels algebra_kernels() {
  return {recursion_gradient,
          project_horizontal,
          bank,
          refine,
          grow,
          summary_errors,
          correlations,
          modal_grams,
          linearise,
          family_error,
          table_error,
          solver,
          least_squares,
          oppositions,
          decaying_shares,
          normalised,
          graph_kernels()};
}

}  // namespace symid
