// The trust-region model of a wide modal fit, whose reduced matrix is never formed.
//
// The unknowns of a step are the log rates and C, and the modes' gains follow at their best. It is
// far cheaper to eliminate C than the gains, since C's block is one small matrix S + damping I for
// all outputs of a group, where S holds the sums of the modes' signals s_i. What remains is a
// system in the gains and the log rates. Each of those multiplies a signal z by its mode's column
// of C, so with T the sums of z times s, eliminating C takes from entry (a, b)
//
//     sum over groups of (C_a . C_b) (T (S + damping I)⁻¹ T')_ab.
//
// The length of C_i is arbitrary. A multiplier for each mode holds it still.
#pragma once

#include <vector>

#include "../inference/scaled_factor.hpp"

namespace symid {

// The Gauss-Newton equations. Their dense unknowns are the gains, mode by mode, and the log rates.
struct WideSystem {
  struct Group {
    Vector outputs;  // p: 1 for those that belong to it
    Matrix T, S;     // dense unknowns x n, and n x n
  };

  Matrix C;
  std::vector<Group> groups;
  Matrix dense;               // its lower triangle
  Vector diagonal;            // of that before any projection, which sets the rounding
  Vector gradient;            // by the log rates and C. That by the gains is zero.
  const ScaledFactor* gains;  // the factor of their block
};

// See `DenseModel` in inference/minimise.hpp.
class WideModel {
 public:
  WideModel(WideSystem system, Vector lowest, Vector highest)
      : lowest(std::move(lowest)),
        highest(std::move(highest)),
        system_(std::move(system)),
        n_(system_.C.cols()),
        dense_(system_.dense.rows()),
        gains_(dense_ - n_) {
    for (Index a = 0; a < dense_; ++a) modes_.push_back(a < gains_ ? a * n_ / gains_ : a - gains_);
    for (const WideSystem::Group& group : system_.groups) {
      const Matrix seen = group.outputs.asDiagonal() * system_.C;
      overlaps_.push_back(Matrix(seen.transpose() * seen)(modes_, Eigen::all));
    }
  }

  Index size() const { return system_.gradient.size(); }
  bool is_finite() const { return system_.gradient.allFinite() && system_.diagonal.allFinite(); }
  const Vector& gradient() const { return system_.gradient; }

  // Only a log rate has bounds.
  void hold(Index i) { system_.gradient[i] = system_.diagonal[gains_ + i] = 0; }

  double largest_curvature() const {
    double largest = system_.diagonal.tail(n_).maxCoeff();
    for (const auto& group : system_.groups) largest = std::max(largest, group.S.maxCoeff());
    return largest;
  }

  bool factorise(double damping) {
    Matrix H = system_.dense, pinned = Matrix::Zero(n_, n_), pulls = Matrix::Zero(dense_, n_);
    Matrix taken(dense_, dense_);
    inverses_.clear();
    for (std::size_t g = 0; g < overlaps_.size(); ++g) {
      const auto& [outputs, T, S] = system_.groups[g];
      const Matrix damped = S + damping * Matrix::Identity(n_, n_);
      const ScaledFactor factor(damped, damped.diagonal());
      const Matrix& inverse = inverses_.emplace_back(factor.solved(Matrix::Identity(n_, n_)));
      taken.triangularView<Eigen::Lower>().setZero();
      add_square(taken, factor.whitened(T.transpose()));
      for (Index b = 0; b < dense_; ++b) {
        H.col(b).tail(dense_ - b) -=
            taken.col(b).cwiseProduct(overlaps_[g].col(modes_[b])).tail(dense_ - b);
      }
      pinned += inverse.cwiseProduct(overlaps_[g].bottomRows(n_));
      pulls += Matrix(T * inverse).cwiseProduct(overlaps_[g]);
    }
    multipliers_ = ScaledFactor(pinned, pinned.diagonal());
    add_square(H, multipliers_.whitened(pulls.transpose()));
    H.diagonal().tail(n_).array() += damping;
    Vector diagonal = system_.diagonal;
    diagonal.tail(n_).array() += damping * (diagonal.tail(n_).array() > 0).cast<double>();
    factor_ = ScaledFactor(H, diagonal);
    return true;
  }

  void solve(Vector& step) const {
    auto by_C = step.tail(size() - n_).reshaped(system_.C.rows(), n_);
    Vector right = -on_dense(solved_for_C(by_C));
    right.tail(n_) += step.head(n_);
    const Vector dense = factor_.solved(right);
    step.head(n_) = dense.tail(n_);
    by_C = solved_for_C(by_C - on_C(dense));
  }

  double decrease(const Vector& step) const {
    const Matrix of_C = step.tail(size() - n_).reshaped(system_.C.rows(), n_);
    const Vector of_rates = step.head(n_), pull = on_dense(of_C);
    const Matrix rates = system_.dense.bottomRightCorner(n_, n_).selfadjointView<Eigen::Lower>();
    double curvature = of_rates.dot(rates.lazyProduct(of_rates) + 2 * pull.tail(n_));
    for (const auto& [outputs, T, S] : system_.groups) {
      curvature += outputs.dot(Matrix(of_C * S).cwiseProduct(of_C).rowwise().sum());
    }
    const Vector on_gains =
        pull.head(gains_) +
        system_.dense.bottomLeftCorner(n_, gains_).transpose().lazyProduct(of_rates);
    return 2 * system_.gradient.dot(step) - curvature +
           system_.gains->whitened(on_gains).squaredNorm();
  }

  Vector lowest, highest;

 private:
  // Adds W'W to the lower triangle of H.
  static void add_square(Matrix& H, const Matrix& W) {
    H.selfadjointView<Eigen::Lower>().rankUpdate(W.transpose());
  }

  // Multiplies a step in C by the block of the equations that joins it to the dense unknowns.
  Vector on_dense(const Matrix& step) const {
    Vector sums = Vector::Zero(dense_);
    for (const auto& [outputs, T, S] : system_.groups) {
      const Matrix along = system_.C.transpose() * Matrix(outputs.asDiagonal() * step);
      sums += T.cwiseProduct(Matrix(along(modes_, Eigen::all))).rowwise().sum();
    }
    return sums;
  }

  // Multiplies a step in the dense unknowns by the transpose of that block.
  Matrix on_C(const Vector& step) const {
    Matrix sums = Matrix::Zero(system_.C.rows(), n_), by_mode(n_, n_);
    for (const auto& [outputs, T, S] : system_.groups) {
      by_mode.setZero();
      for (Index a = 0; a < dense_; ++a) by_mode.row(modes_[a]) += step[a] * T.row(a);
      sums += outputs.asDiagonal() * Matrix(system_.C * by_mode);
    }
    return sums;
  }

  // Solves the damped block of C, for a step that is orthogonal to C in each column.
  Matrix solved_for_C(const Matrix& right) const {
    const auto unconstrained = [&](const Matrix& X) {
      Matrix step = Matrix::Zero(X.rows(), n_);
      for (std::size_t g = 0; g < inverses_.size(); ++g) {
        step += system_.groups[g].outputs.asDiagonal() * Matrix(X * inverses_[g]);
      }
      return step;
    };
    const Matrix step = unconstrained(right);
    const Vector forces =
        multipliers_.solved(step.cwiseProduct(system_.C).colwise().sum().transpose());
    return step - unconstrained(system_.C * forces.asDiagonal());
  }

  WideSystem system_;
  Index n_, dense_, gains_;
  std::vector<Index> modes_;      // of each dense unknown
  std::vector<Matrix> overlaps_;  // by group: C_a . C_i, for each dense unknown a and mode i
  std::vector<Matrix> inverses_;  // by group: of S + damping I
  ScaledFactor multipliers_, factor_;
};

}  // namespace symid
