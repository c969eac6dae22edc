#include "../modal/family_fit.hpp"
#include "../modal/fit.hpp"
#include "../modal/table_fit.hpp"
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

std::vector<Matrix> modal_grams(const Problem& problem, const Vector& log_rates, bool derivatives) {
  return ModalGrams(problem, log_rates, derivatives).grams;
}

Linearised linearise(const Problem& problem, const Modes& modes, bool given_errors,
                     const Matrix& state_prior) {
  const ModalGrams grams(problem, modes.log_rates, true);
  const NormalEquations equations(problem, grams, modes, true, problem.reciprocal(), given_errors,
                                  state_prior);
  return {equations.system, equations.couplings};
}

FamilySolution fit_family(const FamilyProblem& posed, const Vector& x, const Stopping* stopping,
                          Execution& execution) {
  const FlushSubnormals flush;
  return stopping ? FamilyFit(posed).minimised(x, *stopping, execution) : FamilyFit(posed).held(x);
}

Matrix family_equations(const FamilyProblem& posed, const Vector& x) {
  return FamilyFit(posed).equations(x);
}

TableSolution fit_tables(const TableProblem& posed, const Vector& x, const Stopping* stopping,
                         Execution& execution) {
  const FlushSubnormals flush;
  return TableFit(posed).minimised(x, stopping, execution);
}

}  // namespace

AlgebraKernels algebra_kernels() {
  return {recursion_gradient, project_horizontal, bank,        refine,          grow,
          summary_errors,     correlations,       modal_grams, linearise,       fit_family,
          family_equations,   fit_tables,         minimise,    eliminate,       least_squares,
          completed_step,     reduced_quadratic,  oppositions, decaying_shares, normalised};
}

}  // namespace symid
