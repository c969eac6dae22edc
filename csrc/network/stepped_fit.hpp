// The simulation error of a network whose parts vary, for the minimiser.
//
// One pass over the rows runs the point and a neighbour for each unknown, and sums the normal
// equations of their differences. Each experiment's initial state is eliminated from those.
#pragma once

#include "../builds/kernels.hpp"

namespace symid {

// From the unknowns to a variant. They are those of NetworkUnknowns, and then the harmonics.
struct Parametrisation {
  Vector typical;                 // the weight of each part
  std::vector<Index> free, open;  // parts
  Matrix capacitances, weights;   // of the states and of the branches, by [the parts' weights; 1]
  Matrix amplitudes;              // of the waves, by [the further unknowns; 1]

  Index size() const { return free.size() + open.size() + amplitudes.cols() - 1; }
};

struct SteppedProblem {
  const VaryingNetwork& network;
  Parametrisation parts;
  Unknowns unknowns;
  std::vector<SteppedRows> experiments;
  Matrix before;      // inputs x experiments: a state departs from the equilibrium with these
  Matrix moving;      // states x the unknowns of an initial state, of which there may be none
  Matrix departures;  // turns a departure into the residuals of its prior
  double weight;      // of the priors
  double rounding;    // the least cost that is stated
  double dt;
};

struct SteppedPoint {
  Vector x;
  Matrix states;  // states x experiments, at row 0
  double cost = INFINITY;
  Matrix system = {};                  // [J'J  J'e] without the table's priors
  std::vector<Matrix> couplings = {};  // by experiment: see `eliminate`
};

class SteppedFit : private Landscape {
 public:
  SteppedFit(const SteppedProblem& posed, const Kernels& kernels, Execution& execution)
      : posed_(posed), kernels_(kernels), execution_(execution) {}

  // With the best initial states, from these, and with the best linear unknowns unless `is_held`.
  SteppedPoint evaluate(Vector x, Matrix states, bool is_held) const;

  // From a point of `evaluate`, which it moves.
  Descent descend(SteppedPoint& point, const Stopping& stopping);

  // Writes each row's outputs, each followed by its `derivatives` by the unknowns and the initial
  // state if they are asked for. Returns that state, which is the equilibrium where it is not free.
  Vector outputs(const Vector& x, const Vector& states, Index experiment, const SteppedRows& rows,
                 bool derivatives, double* found) const;

 private:
  struct Neighbours;

  Neighbours neighbours(const Vector& x, const Vector& states, Index experiment, Index count) const;
  Matrix gram(const Vector& x, Eigen::Ref<Vector> states, Index experiment) const;
  Vector moved(const Matrix& coupling, const Vector& left) const;
  Matrix whole_equations() const;

  Quadratic quadratic() override;
  double trial(const Vector& step) override;
  void accept() override { point_ = std::move(trial_); }

  const SteppedProblem& posed_;
  const Kernels& kernels_;
  Execution& execution_;
  SteppedPoint point_, trial_;
};

}  // namespace symid
