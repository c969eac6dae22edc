// The Gauss-Newton equations of the modal problem.
//
// Every column of the Jacobian is a sum of terms (a signal in time) x (a direction among the
// outputs), so an entry of J'J is an entry of a Gram matrix times an inner product of directions.
// Each experiment's own unknowns are eliminated as soon as its rows are in, which keeps the work
// linear in the number of experiments.
#pragma once

#include "../inference/eliminate.hpp"
#include "grams.hpp"

namespace symid {

class NormalEquations {
 public:
  // The shared unknowns are, in order: the log rates and C, B, and the coefficients of the direct
  // term. An experiment's own ones are its initial state, and then its offsets.
  struct Options {
    bool nonlinear;  // the log rates and C are unknowns
    bool tied;       // B follows C, and is none
    // The Gram matrices hold the errors of the modes in place of y, so that the right-hand side
    // suffers no cancellation.
    bool given_errors = false;
    bool keeps_own = false;  // the experiments' own unknowns are left for the solver to eliminate
  };

  NormalEquations(const ModalProblem& problem, const ModalGrams& grams, const Modes& modes,
                  const Options& options)
      : problem_(problem), n_(grams.n), tied_(options.tied), given_errors_(options.given_errors) {
    list_terms(grams, options.nonlinear);
    const Index size = shared_ + local_;
    system = Matrix::Zero(shared_, shared_ + 1);
    Matrix sums = Matrix::Zero(size, size + 1);
    for (std::size_t k = 0; k < problem.parts.size(); ++k) {
      add_part(grams, k, modes, options.nonlinear, sums);
      const bool last = k + 1 == problem.parts.size();
      if (!last && problem.parts[k + 1].experiment == problem.parts[k].experiment) continue;
      if (options.keeps_own && local_) {
        system.leftCols(shared_) += sums.topLeftCorner(shared_, shared_);
        system.col(shared_) += sums.col(size).head(shared_);
        own.push_back(sums.bottomRows(local_));
      } else {
        system += eliminate(sums, shared_, local_ ? &couplings.emplace_back() : nullptr);
      }
      sums.setZero();
    }
    for (const KnownGain& gain : problem.known) add_known_gain(grams, modes, gain);
  }

  // Sets the unknowns of a purely linear system, which must be zero, to their best values.
  void solve_linear(Modes& modes) const {
    Vector step(shared_ + 1);
    step << solve_semidefinite(system.leftCols(shared_), system.col(shared_)), -1;
    const double* next = step.data();
    if (!tied_) modes.B = Eigen::Map<const Matrix>(next, n_, problem_.m), next += modes.B.size();
    for (const Matrix& basis : problem_.direct_basis) modes.direct += *next++ * basis;
    Matrix best(local_, couplings.size());
    for (Index e = 0; e < best.cols(); ++e) best.col(e) = -couplings[e] * step;
    if (local_) set_own(modes, best, problem_.initial_state, problem_.own_offsets);
  }

  Matrix system;                  // [J'J  J'e] for the shared unknowns
  std::vector<Matrix> couplings;  // by experiment: its own unknowns are coupling [-shared; 1]
  std::vector<Matrix> own;        // or else their rows of the equations: see `Linearisation`

 private:
  // Signals: the features, then the modes' s_i, then their derivatives with respect to log rate.
  // Directions: the columns of C, then the unit vectors.
  struct Term {
    Index unknown, signal, direction;
    double weight;
  };

  void list_terms(const ModalGrams& grams, bool nonlinear) {
    const Index m = problem_.m, p = problem_.p, features = grams.outputs() + p;
    Index unknown = 0;
    terms_.reserve(n_ * (2 + 2 * p + m) + 2 * problem_.direct_basis.size());
    if (nonlinear) {
      for (Index i = 0; i < n_; ++i) terms_.push_back({unknown++, features + n_ + i, i, 1});
      for (Index i = 0; i < n_; ++i) {
        for (Index o = 0; o < p; ++o, ++unknown) {
          terms_.push_back({unknown, features + i, n_ + o, 1});
          if (tied_) terms_.push_back({unknown, grams.value(o, i), i, problem_.tie[o]});
        }
      }
    }
    for (Index c = 0; c < m && !tied_; ++c) {
      for (Index i = 0; i < n_; ++i) terms_.push_back({unknown++, grams.value(c, i), i, 1});
    }
    for (const Matrix& basis : problem_.direct_basis) {
      for (Index c = 0; c <= m; ++c) {
        for (Index o = 0; o < p; ++o) {
          if (basis(o, c) != 0)
            terms_.push_back({unknown, grams.statics() + c, n_ + o, basis(o, c)});
        }
      }
      ++unknown;
    }
    shared_ = unknown;
    local_ = problem_.own(n_);
    for (Index i = 0; i < n_ && problem_.initial_state; ++i) {
      terms_.push_back({unknown++, grams.value(m, i), i, 1});
    }
    for (Index o = 0; o < p && problem_.own_offsets; ++o) {
      terms_.push_back({unknown++, grams.statics() + m, n_ + o, 1});
    }
  }

  // Returns the Gram matrix of part k, bordered by the signals s_i and their derivatives.
  Matrix with_mode_signals(const ModalGrams& grams, std::size_t k, const Modes& modes) const {
    const Index m = problem_.m, features = grams.grams[k].rows();
    Matrix M = Matrix::Zero(features + 2 * n_, features + 2 * n_);
    M.topLeftCorner(features, features) = grams.grams[k];
    const auto add_columns = [&](Index first_row, Index rows) {
      for (Index i = 0; i < n_; ++i) {
        for (Index c = 0; c <= m; ++c) {
          const double gain = c < m ? modes.B(i, c) : modes.x0(i, problem_.parts[k].experiment);
          auto band = M.middleRows(first_row, rows);
          band.col(features + i) += gain * band.col(grams.value(c, i));
          band.col(features + n_ + i) += gain * band.col(grams.derivative(c, i));
        }
      }
    };
    add_columns(0, features);
    M.bottomLeftCorner(2 * n_, features) = M.topRightCorner(features, 2 * n_).transpose();
    add_columns(features, 2 * n_);
    return M;
  }

  void add_part(const ModalGrams& grams, std::size_t k, const Modes& modes, bool nonlinear,
                Matrix& sums) const {
    const Part& part = problem_.parts[k];
    const Index p = problem_.p;
    const Matrix bordered = nonlinear ? with_mode_signals(grams, k, modes) : Matrix();
    const Matrix& M = nonlinear ? bordered : grams.grams[k];
    Matrix directions(p, n_ + p);
    directions << modes.C, Matrix::Identity(p, p);
    directions = part.outputs.asDiagonal() * directions;
    const Matrix overlaps = directions.transpose().lazyProduct(directions);
    Matrix V = grams.error_coefficients(modes, part.experiment);
    if (given_errors_) V.topRows(grams.outputs()).setZero();
    Matrix errors(M.rows(), p);
    problem_.product(M.leftCols(V.rows()), V, errors);
    for (const Term& b : terms_) {
      const double *signals = &M(0, b.signal), *overlap = &overlaps(0, b.direction);
      double* column = &sums(0, b.unknown);
      for (const Term& a : terms_) {
        column[a.unknown] += a.weight * b.weight * signals[a.signal] * overlap[a.direction];
      }
      sums(b.unknown, sums.cols() - 1) +=
          b.weight * errors.row(b.signal).dot(directions.col(b.direction));
    }
  }

  // Under a unit step of its input, that input's filters settle at 1, and mode i at B(i, input).
  void add_known_gain(const ModalGrams& grams, const Modes& modes, const KnownGain& gain) {
    const Index features = grams.outputs() + problem_.p;
    Vector settled = Vector::Zero(features + 2 * n_), row = Vector::Zero(shared_ + local_);
    settled[grams.statics() + gain.input] = 1;
    for (Index i = 0; i < n_; ++i) {
      settled[grams.value(gain.input, i)] = 1, settled[features + i] = modes.B(i, gain.input);
    }
    for (const Term& term : terms_) {
      const double seen = term.direction < n_ ? modes.C(gain.output, term.direction)
                                              : term.direction - n_ == gain.output;
      row[term.unknown] += term.weight * settled[term.signal] * seen;
    }
    for (Index b = 0; b <= shared_; ++b) {
      system.col(b) += gain.weight * (b < shared_ ? row[b] : gain.error(modes)) * row.head(shared_);
    }
  }

  const ModalProblem& problem_;
  Index n_, shared_ = 0, local_ = 0;
  bool tied_, given_errors_;
  std::vector<Term> terms_;
};

}  // namespace symid
