// A simulation with a Kalman filter on its errors, which goes on a row at a time.
#pragma once

#include <vector>

#include "../noise/gains.hpp"
#include "alarm.hpp"
#include "input_history.hpp"

namespace symid {

class Observer {
 public:
  // One row, as it is given.
  struct Row {
    double step;              // from the row before
    bool is_logged;           // false if the inputs over that step are not known
    const double *u, *y;      // NaN is a missing reading
    const double* simulated;  // the readouts of a simulation to take in place of x, or null
  };

  Observer(ObservedSystem system, Perturbations perturbations, AlarmRule rule, ObserverState state);

  // Goes on to a row, and writes `width` numbers: the r readouts, their r standard deviations, the
  // p innovations in those, p flags for spikes, and the alarm. The outputs are predictions from the
  // earlier rows, and the nodes are estimates given this one.
  //
  // `slopes`, unless null, gets the r x k changes in those readouts' errors by the perturbations.
  void step(const Row& row, double* reading, double* slopes) {
    (this->*sized_step_)(row, reading, slopes);
  }

  // Says whether the perturbations are followed. They start afresh after a pause.
  void follow_perturbations(bool follows);

  Index width() const { return 2 * r + 2 * p + 1; }
  const Vector& errors() const { return state_.errors; }
  const Taps& taps() const { return history_.taps(); }
  ObserverState state() const;

  const Index n, N, m, p, r, k;

 private:
  using Step = void (Observer::*)(const Row&, double*, double*);

  // The loops of a small system are so short that their bookkeeping would take most of the time.
  // So its numbers of modes and inputs are compiled in, where 0 stands for any.
  template <Index kModes, Index kInputs>
  void step_of(const Row& row, double* reading, double* slopes);
  static Step step_for(Index modes, Index inputs);

  void predict_states(Index n, Index m, const Row& row);
  double readout(Index n, Index m, Index o, const Row& row) const;
  void find_biases(Index count);
  void predict_covariance(const Row& row);
  void correct_covariance();
  void find_deviations(Index first, Index last);
  void follow_slopes(double* slopes);

  const Step sized_step_ = step_for(n, m);
  const ObservedSystem system_;
  const Perturbations perturbations_;
  const AlarmRule rule_;
  ObserverState state_;  // but for its recent rows, which are the history's
  InputHistory history_;
  KalmanGains<double> kalman_;
  double step_;
  Vector hold_gains_;            // N, over that step
  Vector deviations_, earlier_;  // r: of the readouts, and the same a row before
  Vector regressors_;            // [x; u; 1], with the inputs as they act
  Vector distances_, biases_;    // n + m + 1 and p: see `AlarmRule`
  Vector of_slopes_;             // k + 1, as room to work in
  Vector corrections_;           // p: the innovations, each given the earlier outputs of its row
  Vector offsets_;               // p: the outputs less H z
  bool follows_perturbations_ = true;
};

}  // namespace symid
