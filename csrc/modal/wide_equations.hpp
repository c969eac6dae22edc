// The equations of normal_equations.hpp for many inputs or outputs, with the same solutions.
//
// Outputs that were read on the same rows form a group. They regress on the same static signals,
// the inputs and the constants, so those are projected out of the group's Gram matrix G once, and
// never become unknowns. The linear unknowns that remain are each mode's gains on its channels: the
// inputs, and each experiment's free response. Their normal matrix has the blocks
//
//     A_ij = sum over groups of (C_i . C_j) G_ij,
//
// and one factorisation of it serves all trials of a further mode. For the steps, see
// wide_step.hpp.
#pragma once

#include <algorithm>
#include <vector>

#include "signals.hpp"
#include "wide_step.hpp"

namespace symid {

class WideEquations {
 public:
  // Says whether they apply to n modes of this problem, and save time. They keep every experiment's
  // initial state among the unknowns, so the experiments must not outnumber the inputs and outputs.
  static bool suit(const ModalProblem& problem, Index n) {
    const Index unknowns = n * (problem.m + problem.p) + problem.direct_basis.size();
    if (!n || unknowns < kFewestUnknowns || problem.reciprocal() || !problem.known.empty())
      return false;
    if (problem.own(n) && problem.experiments() > problem.m + problem.p) return false;
    const auto is_one_entry = [](const Matrix& basis) { return (basis.array() != 0).count() == 1; };
    const std::vector<Index> columns = static_columns(problem);
    return std::all_of(problem.direct_basis.begin(), problem.direct_basis.end(), is_one_entry) &&
           columns.size() * problem.p == problem.direct_basis.size() &&
           !(problem.own_offsets && !columns.empty() && columns.back() == problem.m);
  }

  WideEquations(const ModalProblem& problem, const ModalGrams& grams)
      : problem_(&problem),
        columns_(static_columns(problem)),
        channels_(problem.m + problem.initial_state * problem.experiments()),
        features_(grams.n * channels_),
        statics_(columns_.size() + problem.own_offsets * problem.experiments()) {
    form_groups();
    for (Group& group : groups_) project(grams, group);
  }

  // Sets B, the direct term and the experiments' own unknowns to their best values for this C.
  void solve_linear(Modes& modes) {
    const Index n = modes.C.cols(), m = problem_->m, p = problem_->p;
    linear_ = linear_equations(modes.C);
    factor_ = ScaledFactor(linear_.matrix, linear_.diagonal);
    const Matrix gains = factor_.solved(linear_.right).reshaped(channels_, n).transpose();
    modes.B = gains.leftCols(m);
    if (problem_->initial_state) modes.x0 = gains.rightCols(channels_ - m);

    Matrix errors(features_ + p, p), statics = Matrix::Zero(p, statics_);
    for (Index i = 0; i < n; ++i) {
      errors.middleRows(i * channels_, channels_) = -(modes.C.col(i) * gains.row(i)).transpose();
    }
    errors.bottomRows(p).setIdentity();
    for (const Group& group : groups_) {
      statics += group.outputs.asDiagonal() * Matrix(group.slopes * errors).transpose();
    }
    for (std::size_t k = 0; k < columns_.size(); ++k)
      modes.direct.col(columns_[k]) = statics.col(k);
    if (problem_->own_offsets) modes.offsets = statics.rightCols(problem_->experiments());
  }

  // Returns the equations of a step. The `modes` must be those of the last `solve_linear`, and the
  // `grams` theirs, with this `ridge`.
  WideSystem linearised(const ModalGrams& grams, const Modes& modes, double ridge) const {
    const Index n = grams.n, p = problem_->p, size = features_ + n;
    const ModeSignals signals(*problem_, grams, modes, ridge);
    std::vector<SignalSums> by_part;
    for (std::size_t k = 0; k < grams.grams.size(); ++k) by_part.push_back(signals.of_part(k));
    WideSystem system{
        modes.C, {}, Matrix::Zero(size, size), Vector::Zero(size), Vector::Zero(n + n * p),
        &factor_};
    system.dense.topLeftCorner(features_, features_) = linear_.matrix;
    system.diagonal.head(features_) = linear_.diagonal;
    auto by_rates = system.dense.bottomRows(n);
    for (const Group& group : groups_) {
      const auto [with_features, own] = projected(grams, by_part, group);
      const Matrix C = group.outputs.asDiagonal() * modes.C, overlaps = C.transpose() * C;
      const Matrix errors = with_features.bottomRows(p) - C * own.bottomRows(n);  // p x signals
      system.gradient.head(n) += errors.leftCols(n).cwiseProduct(C).colwise().sum();
      system.gradient.tail(n * p) +=
          Matrix(group.outputs.asDiagonal() * errors.rightCols(n)).reshaped();
      for (Index a = 0; a < features_; ++a) {
        by_rates.col(a) +=
            with_features.row(a).head(n).transpose().cwiseProduct(overlaps.col(a / channels_));
      }
      by_rates.rightCols(n) += own.topLeftCorner(n, n).cwiseProduct(overlaps);
      Matrix T(size, n);
      T << with_features.topRightCorner(features_, n), own.topRightCorner(n, n);
      system.groups.push_back({group.outputs, std::move(T), own.bottomRightCorner(n, n)});
    }
    system.diagonal.tail(n) = system.dense.diagonal().tail(n).cwiseMax(1e-300);
    return system;
  }

  // Returns how far the cost falls if one of the later modes joins the first n, for each of them.
  // All modes have the directions C.
  Vector decreases(const Matrix& C, Index n) const {
    const Linear linear = linear_equations(C);
    const Index held = n * channels_, added = features_ - held;
    const ScaledFactor factor(linear.matrix.topLeftCorner(held, held), linear.diagonal.head(held));
    const Matrix cross = factor.whitened(linear.matrix.bottomLeftCorner(added, held).transpose());
    const Vector right =
        linear.right.tail(added) - cross.transpose() * factor.whitened(linear.right.head(held));
    Vector found(C.cols() - n);
    for (Index g = 0, first = 0; g < found.size(); ++g, first += channels_) {
      const Matrix shared = cross.middleCols(first, channels_);
      const ScaledFactor own(linear.matrix.block(held + first, held + first, channels_, channels_) -
                                 shared.transpose() * shared,
                             linear.diagonal.segment(held + first, channels_));
      found[g] = own.whitened(right.segment(first, channels_)).squaredNorm();
    }
    return found;
  }

 private:
  static constexpr Index kFewestUnknowns = 150;  // below this, they save nothing

  // Its signals are, in order: the features, mode by mode; the outputs; and the static signals.
  struct Group {
    Vector outputs;  // p: 1 for those that belong to it
    std::vector<std::size_t> parts;
    Matrix gram = {};           // of what the static signals leave of the features and the outputs
    Vector diagonal = {};       // of the features themselves, which sets the rounding
    ScaledFactor statics = {};  // of the static signals' Gram matrix
    Matrix slopes = {};         // of the features and the outputs on the static signals
  };

  struct Linear {
    Matrix matrix;  // its lower triangle
    Vector right, diagonal;
  };

  // A feature's row in a part's Gram matrix, and in its group's.
  struct Place {
    Index part, group;
  };

  // Returns the columns of [D offset] that hold unknowns.
  static std::vector<Index> static_columns(const ModalProblem& problem) {
    Matrix reached = Matrix::Zero(problem.p, problem.m + 1);
    for (const Matrix& basis : problem.direct_basis) reached += basis.cwiseAbs();
    std::vector<Index> columns;
    for (Index c = 0; c <= problem.m; ++c) {
      if (reached.col(c).any()) columns.push_back(c);
    }
    return columns;
  }

  void form_groups() {
    for (Index o = 0; o < problem_->p; ++o) {
      std::vector<std::size_t> parts;
      for (std::size_t k = 0; k < problem_->parts.size(); ++k) {
        if (problem_->parts[k].outputs[o]) parts.push_back(k);
      }
      const auto has_these = [&](const Group& group) { return group.parts == parts; };
      const auto g = std::find_if(groups_.begin(), groups_.end(), has_these) - groups_.begin();
      if (g == Index(groups_.size())) groups_.push_back({Vector::Zero(problem_->p), parts});
      groups_[g].outputs[o] = 1;
    }
  }

  std::vector<Place> places(const ModalGrams& grams, Index experiment) const {
    const Index m = problem_->m, p = problem_->p;
    std::vector<Place> found;
    for (Index i = 0; i < grams.n; ++i) {
      for (Index c = 0; c < m + problem_->initial_state; ++c) {
        found.push_back({grams.value(c, i), i * channels_ + (c < m ? c : m + experiment)});
      }
    }
    Index next = features_;
    for (Index o = 0; o < p; ++o) found.push_back({grams.outputs() + o, next++});
    for (Index c : columns_) found.push_back({grams.statics() + c, next++});
    if (problem_->own_offsets) found.push_back({grams.statics() + m, next + experiment});
    return found;
  }

  // Sums the Gram matrices of the group's parts, and projects the static signals out.
  void project(const ModalGrams& grams, Group& group) const {
    const Index kept = features_ + problem_->p;
    Matrix& G = group.gram = Matrix::Zero(kept + statics_, kept + statics_);
    for (std::size_t k : group.parts) {
      const std::vector<Place> where = places(grams, problem_->parts[k].experiment);
      for (const Place& b : where) {
        const double* from = &grams.grams[k](0, b.part);
        double* to = &G(0, b.group);
        for (const Place& a : where) to[a.group] += from[a.part];
      }
    }
    group.diagonal = G.diagonal().head(features_);
    group.statics = {G.bottomRightCorner(statics_, statics_), G.diagonal().tail(statics_)};
    group.slopes = group.statics.solved(G.bottomLeftCorner(statics_, kept));
    G.topLeftCorner(kept, kept).noalias() -= G.topRightCorner(kept, statics_) * group.slopes;
  }

  Linear linear_equations(const Matrix& C) const {
    Linear sums{Matrix::Zero(features_, features_), Vector::Zero(features_),
                Vector::Zero(features_)};
    for (const Group& group : groups_) {
      const Matrix seen = group.outputs.asDiagonal() * C, overlaps = seen.transpose() * seen;
      for (Index j = 0, first = 0; j < C.cols(); ++j, first += channels_) {
        const Vector weights = overlaps.row(j).replicate(channels_, 1).reshaped();
        const Index below = features_ - first;
        sums.matrix.block(first, first, below, channels_) +=
            weights.tail(below).asDiagonal() * group.gram.block(first, first, below, channels_);
        sums.right.segment(first, channels_) +=
            group.gram.block(first, features_, channels_, problem_->p) * seen.col(j);
        sums.diagonal.segment(first, channels_) +=
            overlaps(j, j) * group.diagonal.segment(first, channels_);
      }
    }
    return sums;
  }

  // Returns the sums of what the group's static signals leave of the modes' signals. The outputs
  // follow the features.
  SignalSums projected(const ModalGrams& grams, const std::vector<SignalSums>& by_part,
                       const Group& group) const {
    const Index n = grams.n, kept = features_ + problem_->p;
    Matrix with_all = Matrix::Zero(kept + statics_, 2 * n), own = Matrix::Zero(2 * n, 2 * n);
    for (std::size_t k : group.parts) {
      own += by_part[k].own;
      for (const Place& a : places(grams, problem_->parts[k].experiment)) {
        with_all.row(a.group) += by_part[k].with_features.row(a.part);
      }
    }
    const Matrix statics = with_all.bottomRows(statics_);
    return {with_all.topRows(kept) - group.slopes.transpose() * statics,
            own - statics.transpose() * group.statics.solved(statics)};
  }

  const ModalProblem* problem_;
  std::vector<Index> columns_;
  Index channels_, features_, statics_;
  std::vector<Group> groups_;
  Linear linear_;  // of the last `solve_linear`
  ScaledFactor factor_;
};

}  // namespace symid
