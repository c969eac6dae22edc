// One step of C dT/dt = r - K (T - T0) + ramp t / h, for a network in each lane. Exactly,
//
//     T(h) - T0 = h phi_1(-h A) C^-1 r + h phi_2(-h A) C^-1 ramp,    A = C^-1 K.
//
// The eigenvalues of A are real and positive, so those of S = (C + gamma h K)^-1 C lie in [0, 1].
// There phi_k is S times a polynomial in S, to 2e-5 of its value however stiff the network is
// (Norsett's restricted denominator). So a step takes one factorisation, and no eigenvectors. The
// polynomial is exact at both ends: the step is L-stable, and a node without capacitance is exact.
#pragma once

#include <array>
#include <cmath>
#include <vector>

#include "../base/lanes.hpp"

namespace symid {

// kStates is the number of states, or 0 for any.
template <Index kStates>
class Propagator {
 public:
  explicit Propagator(const std::vector<Pack>& capacitances)
      : states_(capacitances.size()),
        C_(capacitances),
        lu_(n() * n()),
        scaled_(n()),
        dense_{lu_, lu_} {}

  // Prepares a step of length h. add_conductances(K) adds K, row-major, and `version` changes with
  // it.
  template <class Assemble>
  void prepare(double h, Index version, Assemble add_conductances) {
    if (version == version_ && std::abs(h - h_) < 1e-9 * h) return;
    h_ = h, version_ = version, uses_ = {};
    std::fill(lu_.begin(), lu_.end(), Pack{});
    add_conductances(lu_.data());
    for (Pack& entry : lu_) entry *= kGamma * h;
    for (Index i = 0; i < n(); ++i) lu_[i * n() + i] += C_[i];
    factorise();
  }

  // The move from r if `order` is 0, and from the ramp if it is 1. A step that keeps coming back
  // gets a matrix of its own.
  void move(int order, const Pack* __restrict load, Pack* __restrict result) {
    if (uses_[order] <= n()) {
      if (uses_[order]++ < n()) return by_polynomial(order, load, result);
      std::vector<Pack> unit(n());
      for (Index j = 0; j < n(); unit[j++] = Pack{}) {
        unit[j] = broadcast(1);
        by_polynomial(order, unit.data(), &dense_[order][j * n()]);
      }
    }
    const Pack* matrix = dense_[order].data();
    for (Index i = 0; i < n(); ++i) {
      Pack sum = matrix[i] * load[0];
      for (Index j = 1; j < n(); ++j) sum += matrix[j * n() + i] * load[j];
      result[i] = sum;
    }
  }

 private:
  static constexpr int kDegree = 10;
  static constexpr double kGamma = 0.2;

  Index n() const { return kStates ? kStates : states_; }

  // Newton's form of the polynomials through phi_k / s at the Chebyshev points.
  struct Polynomials {
    Polynomials() {
      for (int j = 0; j <= kDegree; ++j) {
        const double s = points[j] = (1 + std::cos(M_PI * j / kDegree)) / 2;
        const double z = (1 / s - 1) / kGamma, phi = -std::expm1(-z) / z;
        differences[0][j] = !j ? 1 : j == kDegree ? kGamma : phi / s;
        differences[1][j] = !j ? 0.5 : j == kDegree ? kGamma : (1 - phi) / z / s;
      }
      for (auto& d : differences) {
        for (int k = 1; k <= kDegree; ++k) {
          for (int j = kDegree; j >= k; --j) d[j] = (d[j] - d[j - 1]) / (points[j] - points[j - k]);
        }
      }
    }
    double points[kDegree + 1], differences[2][kDegree + 1];
  };

  // The diagonal dominates, so there is no pivoting. It keeps the pivots' reciprocals, and zero for
  // a node that neither holds heat nor is joined to anything.
  void factorise() {
    for (Index k = 0; k < n(); ++k) {
      Pack& pivot = lu_[k * n() + k];
      pivot = pivot > 0 ? 1 / pivot : Pack{};
      for (Index i = k + 1; i < n(); ++i) {
        const Pack share = lu_[i * n() + k] *= pivot;
        for (Index j = k + 1; j < n(); ++j) lu_[i * n() + j] -= share * lu_[k * n() + j];
      }
    }
  }

  void solve(Pack* __restrict x) const {
    const Pack* lu = lu_.data();
    for (Index i = 1; i < n(); ++i) {
      for (Index j = 0; j < i; ++j) x[i] -= lu[i * n() + j] * x[j];
    }
    for (Index i = n() - 1; i >= 0; --i) {
      for (Index j = i + 1; j < n(); ++j) x[i] -= lu[i * n() + j] * x[j];
      x[i] *= lu[i * n() + i];
    }
  }

  // Horner's scheme: result = (S - point) result + difference h (C + gamma h K)^-1 load.
  void by_polynomial(int order, const Pack* __restrict load, Pack* __restrict result) {
    static const Polynomials polynomials;
    Pack* __restrict next = scaled_.data();
    std::fill_n(result, n(), Pack{});
    for (int j = kDegree; j >= 0; --j) {
      const double weight = h_ * polynomials.differences[order][j];
      for (Index i = 0; i < n(); ++i) next[i] = C_[i] * result[i] + weight * load[i];
      solve(next);
      for (Index i = 0; i < n(); ++i) result[i] = next[i] - polynomials.points[j] * result[i];
    }
  }

  Index states_, version_ = -1;
  double h_ = 0;
  std::vector<Pack> C_, lu_, scaled_;
  std::array<std::vector<Pack>, 2> dense_;  // column-major
  std::array<Index, 2> uses_{};
};

}  // namespace symid
