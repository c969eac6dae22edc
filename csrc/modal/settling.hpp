// `Criterion.settled` of symid_fast/_methods/inference/fit.py for free modes, whose refits take
// less time than the calls for them. The constants are those of symid_fast/_methods/policy.py.
#pragma once

#include "../residuals/statistics.hpp"
#include "problem.hpp"

namespace symid {

struct SettlingRule {
  Vector counts;  // of the readings, by output
  double exact;   // the cost up to which residuals are rounding
  double white;   // the share of white noise that the priors ignore
  double agreed;  // the share of its weight that a refit must keep; 0 without priors
  double finest, share, roughest;  // the tolerance is `share` over the samples, within those two
  Index rounds;
};

struct Settled {
  Solution solution;
  Statistics statistics;
  double weight;  // of the priors in its last refit
  Stopping stopping;
};

// refit(modes, weight, stopping) gives a Solution, and measure(modes) its Statistics.
template <class Refit, class Measure>
Settled settled(Settled fit, const SettlingRule& rule, Refit refit, Measure measure) {
  for (Index round = 0; round < rule.rounds; ++round) {
    const auto& [squares, times, jumps] = fit.statistics;
    Eigen::ArrayXd samples = rule.counts;
    if (squares.sum() > rule.exact) samples /= times.array();
    const double due = (squares.array() * (1 / samples - rule.white / rule.counts.array())).mean();
    if (round && due >= rule.agreed * fit.weight) break;

    fit.weight = due;
    fit.stopping.tolerance =
        std::max(rule.finest, std::min(rule.share / samples.sum(), rule.roughest));
    const std::vector<double> earlier = fit.solution.descent.history;
    fit.solution = refit(fit.solution.modes, fit.weight, fit.stopping);
    fit.statistics = measure(fit.solution.modes);
    std::vector<double>& history = fit.solution.descent.history;
    if (history[0] <= earlier.back()) {
      const Index room = fit.stopping.iterations - Index(history.size() - 1);
      const Index kept = std::min<Index>(earlier.size() - 1, room);
      history.insert(history.begin(), earlier.end() - 1 - kept, earlier.end() - 1);
    }
  }
  return fit;
}

}  // namespace symid
