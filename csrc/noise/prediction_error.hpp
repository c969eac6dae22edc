// The prediction error of any family with its disturbances.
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
#include <memory>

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
  Index first, size;
  Index logarithm;  // or -1
};

struct PredictionProblem {
  NoiseModel noise;
  Index of_family, nonlinear;  // the family's nonlinear unknowns, and those with the noise's
  Vector damping;              // by unknown, added to the diagonal of the normal equations
  std::vector<Redundancy> redundancies;
  std::vector<KnownGain> known;  // their weights are the reciprocals of variances
  bool has_priors;               // on the modes' amplitudes and on their initial state
  // Each experiment has offsets of its own. The filter finds them as it finds the initial state:
  // they are modes that never move.
  bool own_offsets;
  double span;         // see `with_modes`
  double settled;      // see likelihood.hpp
  Index secant_steps;  // the most that a descent takes by BFGS, on gradients from adjoint sweeps
};

class PredictionError : public Criterion {
 public:
  PredictionError(const PredictionProblem& posed, std::unique_ptr<Family> family, Blocks blocks,
                  const SweepKernels& sweeps)
      : posed_(posed), family_(std::move(family)), blocks_(std::move(blocks)), sweeps_(sweeps) {}

  CriterionTraits traits() const override { return {0, 0, true}; }
  Linearisation linearise(const Vector& x, const Matrix&, Index count, bool is_near,
                          Execution&) override;
  double cost(const Vector&, const Matrix&, double squares) override;
  bool derivatives_survive(double fall) const override;
  bool stop_approximating() override;

  // Returns the normal equations in all unknowns. With `only_gradient`, J'J may lack most rows.
  Linearisation scoring(const Vector& x, bool only_gradient, Execution&);

  // Returns, by block, a row for each `stride` rows and each output: e / sqrt(S) at the first of
  // the points (columns), and then how much less e is at each other, over the same. Those are
  // summed, and divided by the root of the number of readings, so they are NaN where there are
  // none.
  std::vector<RowMajorMatrix> innovations(const Matrix& points, Index stride, Execution&) const;

  Disturbance disturbance(const Vector& x) const;

 private:
  struct Hypotheses;

  Matrix neighbours(const Vector& x, Index first, double step) const;
  Hypotheses hypotheses(const Matrix& points, Index filters, bool own_offsets) const;
  std::vector<LinearisedPrior> model_priors(const std::vector<Dynamics>& systems) const;
  Likelihood pass(const Hypotheses& all, const Block& block, const Kept* kept, bool only_gradient,
                  Execution&) const;
  Linearisation summed(const Vector& x, bool with_nonlinear, bool only_gradient, Execution&);
  void hold_redundancies(const Vector& x, Matrix& system) const;
  Linearisation next_scoring(const Vector& x, Execution&);

  const PredictionProblem& posed_;
  std::unique_ptr<Family> family_;
  Blocks blocks_;
  const SweepKernels& sweeps_;
  double log_variances_ = 0;  // of the latest pass, as is the next
  bool sweeps_pay_ = false;   // most of its rows had frozen gains
  Vector last_x_;             // the last iterate, and its normal equations
  Matrix last_system_;
  bool is_approximate_ = false;  // they are a quasi-Newton estimate
  Index passes_ = 0, secant_steps_ = 0;
};

}  // namespace symid
