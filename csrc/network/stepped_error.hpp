// The simulation error of a network whose parts vary.
//
// One pass over the rows runs the point and a neighbour for each unknown, and sums the normal
// equations of their differences.
#pragma once

#include "../builds/kernels.hpp"

namespace symid {

// Maps the unknowns to a variant. They are those of NetworkUnknowns, and then the harmonics.
struct Parametrisation {
  Vector typical;                 // the weight of each part
  std::vector<Index> free, open;  // parts
  Matrix capacitances, weights;   // of the states and of the branches, by [the parts' weights; 1]
  Matrix amplitudes;              // of the waves, by [the further unknowns; 1]

  Index size() const { return free.size() + open.size() + amplitudes.cols() - 1; }
};

// An experiment's own unknowns s are those of its initial state, which is guess + moving s. Where
// there are none, it starts in equilibrium.
struct SteppedProblem {
  const VaryingNetwork* network;
  Parametrisation parts;
  Index nonlinear;  // of its unknowns
  std::vector<SteppedRows> experiments;
  Matrix before;      // inputs x experiments: a state departs from the equilibrium with these
  Matrix guess;       // states x experiments
  Matrix moving;      // states x own unknowns
  Matrix departures;  // turns a departure into the residuals of its prior, with their weight
  double rounding;    // the least cost that is stated
  double dt;
};

class SteppedError : public Criterion {
 public:
  SteppedError(const SteppedProblem& posed, const SweepKernels& sweeps)
      : posed_(posed), sweeps_(sweeps) {}

  CriterionTraits traits() const override;
  Linearisation linearise(const Vector& x, const Matrix& own, Index, bool, Execution&) override;
  double cost(const Vector&, const Matrix&, double squares) override;
  bool derivatives_survive(double) const override { return true; }

  // Writes each row's outputs, each followed by its `derivatives` by the unknowns and the own ones
  // if they are asked for. Returns the initial state.
  Vector outputs(const Vector& x, const Vector& own, Index experiment, const SteppedRows& rows,
                 bool derivatives, double* found, Execution&) const;

 private:
  struct Neighbours;

  Neighbours neighbours(const Vector& x, const Vector& own, Index experiment, Index count) const;
  Matrix state_prior(const Neighbours& all) const;

  const SteppedProblem& posed_;
  const SweepKernels& sweeps_;
};

}  // namespace symid
