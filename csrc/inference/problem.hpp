// The one problem:  cost = the data's terms + the priors' terms,  over one vector of unknowns.
//
// An unknown's scope is all experiments, or one. While all are shared, there is one term for the
// data. Else each experiment has a term, which picks its own unknowns out of the vector.
#pragma once

#include <memory>

#include "criterion.hpp"
#include "landscape.hpp"

namespace symid {

// The linear ones come last, and only their lower limits count.
struct Unknowns {
  Index nonlinear;
  Vector lowest, highest;

  Index size() const { return lowest.size(); }
  Index linear() const { return size() - nonlinear; }
};

struct DataTerm {
  std::unique_ptr<Criterion> criterion;
  std::vector<Index> places;  // of its unknowns among all, the linear ones last
};

// Unknowns that are of no interest, such as the noise's. They can be nearly redundant, and crawl
// along a curved valley for dozens of passes. A descent ends once a whole step promises no more
// than chance gives, which is 1 for each unknown, and the others add less than the `tolerance`.
struct Nuisances {
  std::vector<Index> places;
  double tolerance = 0;  // 0 to fit them to the end
};

struct Problem {
  const Unknowns& unknowns;
  const std::vector<Prior>& priors;
  const Nuisances& nuisances;
  std::vector<DataTerm> terms;
};

struct Point {
  Vector x;
  std::vector<Matrix> own;  // by term: the experiments' own unknowns, a column for each
  double cost = INFINITY;
  std::vector<Linearisation> sums = {};  // by term, at this point
};

// Normal equations from which the experiments' own unknowns are eliminated.
struct ReducedEquations {
  Matrix system;
  // By experiment, through all terms. After a step s in its term's unknowns, the best step in its
  // own ones is coupling [-s; 1].
  std::vector<Matrix> couplings;
  std::vector<Matrix> precisions;  // likewise: S'S with the priors
};

// What can be asked of the solver in solver.hpp, which is compiled for each instruction set.
class Solving {
 public:
  virtual ~Solving() = default;

  // Returns the point with the best linear unknowns. `own` is where the search for the experiments'
  // own ones begins, or empty. With `is_held`, only those move.
  virtual Point evaluate(Vector x, std::vector<Matrix> own, bool is_near, bool is_held) = 0;

  // Moves a point of `evaluate` to a minimum.
  virtual Descent descend(Point& point, Stopping stopping) = 0;

  // Returns the normal equations in all unknowns, with the `priors` and those of the model.
  virtual ReducedEquations equations(Point& point, const std::vector<Prior>& priors,
                                     bool for_posterior) = 0;
};

}  // namespace symid
