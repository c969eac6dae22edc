// The prediction error of any family with its disturbances, for the minimiser.
//
// With the innovations e of the Kalman filter and their variances S, the cost is the sum of
// e^2 / S + ln S, which is twice the negative log likelihood. Fisher's scoring is Gauss-Newton on
//
//     the residuals [e / sqrt(S), (1 - e^2 / S) / sqrt(2)],
//     with the Jacobian [de / sqrt(S), d ln S / sqrt(2)].
//
// One pass over the rows runs the point and a neighbour for each unknown. The unknowns are the
// family's nonlinear ones, the noise's, and the family's linear ones.
#pragma once

#include <functional>
#include <utility>

#include "../builds/kernels.hpp"
#include "noise_models.hpp"

namespace symid {

// A stretch of rows, on which the filter starts anew.
struct Block {
  Inputs inputs;
  std::vector<Index> turns;  // the outputs, in the order in which the filter takes them in
  Series y;                  // in that order
  Vector before;             // the inputs that the system had settled at before the first row
  bool is_free;              // it may have been far from that
  bool holds_errors;         // y is those of each point's simulation, so the inputs do not act
};

using BlockVisitor = std::function<void(const std::vector<Block>&)>;

// Visits the blocks in order, as many at once as there are threads for them. It is told the
// family's points, for blocks that hold their errors.
using Blocks = std::function<void(const Matrix& points, const BlockVisitor&)>;

// Some unknowns whose common scale does not matter, or is undone by a further one, a logarithm.
struct Redundancy {
  Index first, count;
  Index logarithm;  // or -1
};

struct PredictionProblem {
  NoiseModel noise;
  Unknowns unknowns;
  Index of_family;  // of the nonlinear unknowns, the first so many
  Vector damping;   // by unknown, added to the diagonal of the normal equations
  std::vector<Redundancy> redundancies;
  std::vector<KnownGain> known;  // their weights are the reciprocals of variances
  double weight;                 // of the priors, or zero for none
  double span;                   // see `with_modes`
  double settled;                // see likelihood.hpp
  double still;                  // see `only_the_noise_moves`; 0 to fit the noise to the end
  Index secant_steps;  // the most that a descent takes by BFGS, on gradients from adjoint sweeps
};

// Each has a column for every unknown, and then that of the residuals.
struct Scoring {
  Matrix system;            // [J'J  J'e] of the data
  Matrix penalties;         // [J e] of the amplitudes, and then of the known gains
  bool is_updated = false;  // J'J is a quasi-Newton estimate
};

struct PredictionPoint {
  Vector x;
  double cost = INFINITY;
  Index readings = 0;
  Scoring scoring = {};  // empty until it is needed
};

class PredictionFit : private Landscape {
 public:
  PredictionFit(const PredictionProblem& posed, Family& family, Blocks blocks,
                const Kernels& kernels, Execution& execution)
      : posed_(posed),
        family_(family),
        blocks_(std::move(blocks)),
        kernels_(kernels),
        execution_(execution) {}

  // With the best linear unknowns. If those of x are `foreseen`, the same pass may give the
  // scoring.
  PredictionPoint evaluate(const Vector& x, bool foreseen) const;

  // With `only_gradient`, J'J may lack most rows.
  Scoring scoring(const Vector& x, bool only_gradient) const;

  // From a point of `evaluate`, which it moves.
  Descent descend(PredictionPoint& point, Stopping stopping);

  // By block, with a row for each `stride` rows and each output: e / sqrt(S) at the first of the
  // points (columns), and then how much less e is at each other, over the same. Those are summed,
  // and divided by the root of the number of readings, so they are NaN where there are none.
  std::vector<RowMajorMatrix> innovations(const Matrix& points, Index stride) const;

  Disturbance disturbance(const Vector& x) const;

 private:
  struct Hypotheses;
  struct Sums;

  Matrix neighbours(const Vector& x, Index first, double step) const;
  Hypotheses hypotheses(const Matrix& points, Index filters) const;
  Matrix penalties(const std::vector<Dynamics>& systems) const;
  Likelihood pass(const Hypotheses& all, const Block& block, const Kept* kept,
                  bool only_gradient) const;
  Sums summed(const Vector& x, bool with_nonlinear, bool only_gradient) const;
  PredictionPoint solved(const Vector& x, const Sums& sums) const;
  Scoring scoring(const Vector& x, const Sums& sums, bool only_gradient) const;
  Scoring next_scoring();
  Matrix whole_equations();
  bool only_the_noise_moves(Matrix system) const;

  Quadratic quadratic() override;
  double trial(const Vector& step) override;
  void accept() override { last_ = std::exchange(point_, std::move(trial_)); }

  const PredictionProblem& posed_;
  Family& family_;
  const Blocks blocks_;
  const Kernels& kernels_;
  Execution& execution_;
  PredictionPoint last_, point_, trial_;
  Index passes_ = 0, secant_steps_ = 0;
  bool sweeps_pay_ = false;
};

}  // namespace symid
