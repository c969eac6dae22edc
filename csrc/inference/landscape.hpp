// What the minimiser takes and gives. See minimise.hpp.
#pragma once

#include <vector>

#include "../base/types.hpp"

namespace symid {

// A step s lowers the cost by about 2 g's - s'Hs. Each unknown has a natural scale of 1.
struct Quadratic {
  Matrix system;           // [H g]
  Vector lowest, highest;  // the bounds on the step
};

// A cost, and a current point on it.
class Landscape {
 public:
  virtual ~Landscape() = default;
  virtual Quadratic quadratic() = 0;             // an empty one ends the descent
  virtual double trial(const Vector& step) = 0;  // the cost there
  virtual void accept() = 0;                     // moves to the last trial
};

// A step is not worth taking if it promises less than tolerance * cost, or than `negligible`.
struct Stopping {
  Index iterations;
  double tolerance, negligible;
};

struct Descent {
  std::vector<double> history;  // the cost of each iterate
  bool converged = false;
};

}  // namespace symid
