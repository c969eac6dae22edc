// What the kernel asks of a family of models. See symid_fast/_methods/families.
#pragma once

#include <vector>

#include "../base/types.hpp"

namespace symid {

// dx/dt = -diag(rates) x + G u and y = H x + direct [u; 1].
struct Dynamics {
  Vector rates;
  Matrix G, H, direct;
  Matrix departures;       // turns an initial state into the residuals of its prior; or empty
  Matrix entries = {};     // modes by nodes: how a rise of each node by 1 moves them; or empty
  Vector amplitudes = {};  // residuals of a prior on how far the modes swing; or empty
};

class Family {
 public:
  virtual ~Family() = default;
  virtual Dynamics at(const Vector& x) = 0;
  virtual std::vector<Dynamics> changes(const Vector& x) = 0;  // the derivative by each unknown

  // At each column.
  virtual std::vector<Dynamics> at_each(const Matrix& points) {
    std::vector<Dynamics> found;
    for (Index k = 0; k < points.cols(); ++k) found.push_back(at(points.col(k)));
    return found;
  }
};

}  // namespace symid
