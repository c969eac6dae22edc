// Threads, interruption and the floating-point mode of a kernel call.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <functional>
#include <system_error>
#include <thread>
#include <vector>

#if defined(__SSE2__)
#include <xmmintrin.h>
#endif

#include "types.hpp"

namespace symid {

// A state that decays under zero input becomes subnormal, which is many times slower on most
// CPUs. While this guard lives, its thread rounds such results to zero.
class FlushSubnormals {
 public:
  FlushSubnormals() : saved_(mode()) { set_mode(saved_ | kFlush); }
  ~FlushSubnormals() { set_mode(saved_); }
  FlushSubnormals(const FlushSubnormals&) = delete;
  FlushSubnormals& operator=(const FlushSubnormals&) = delete;

 private:
#if defined(__SSE2__)
  static constexpr std::uint64_t kFlush = 0x8040;
  static std::uint64_t mode() { return _mm_getcsr(); }
  static void set_mode(std::uint64_t mode) { _mm_setcsr(static_cast<unsigned>(mode)); }
#elif defined(__aarch64__)
  static constexpr std::uint64_t kFlush = 1 << 24;  // FPCR.FZ
  static std::uint64_t mode() {
    std::uint64_t mode;
    asm volatile("mrs %0, fpcr" : "=r"(mode));
    return mode;
  }
  static void set_mode(std::uint64_t mode) {
    asm volatile("msr fpcr, %0" : : "r"(mode) : "memory");
  }
#else
  static constexpr std::uint64_t kFlush = 0;
  static std::uint64_t mode() { return 0; }
  static void set_mode(std::uint64_t) {}
#endif
  std::uint64_t saved_;
};

// How one call may run. Threads live only as long as the call: with no pool there is nothing for a
// fork to leave half-locked. They yield rather than sleep between its loops, since waking a core
// can take as long as a loop over 100,000 rows.
class Execution {
 public:
  // `poll` runs now and then on the calling thread, and throws to abandon the call.
  explicit Execution(int threads = 1, std::function<void()> poll = {})
      : threads_(threads), poll_(std::move(poll)) {}

  ~Execution() {
    finished_ = true;
    for (std::thread& helper : helpers_) helper.join();
  }

  // Long loops call this, from any thread.
  void check() {
    if (abandoned_) throw Abandoned{};
    if (!poll_ || std::this_thread::get_id() != caller_ || Clock::now() < next_poll_) return;
    poll_();
    next_poll_ = Clock::now() + kPollInterval;
  }

  // Runs body(0), ..., body(tasks - 1) in any order, and rethrows the first failure.
  template <class Body>
  void for_each(Index tasks, Body body) {
    std::atomic<Index> next{0};
    std::exception_ptr failure;
    const auto guarded = [&](auto action) {
      try {
        action();
      } catch (...) {
        if (!abandoned_.exchange(true)) failure = std::current_exception();
      }
    };
    const Work work = [&] {
      FlushSubnormals flush;
      guarded([&] {
        for (Index task = next++; task < tasks; task = next++) body(task);
      });
    };
    hire(std::min<Index>(threads_, tasks) - 1);
    work_ = &work;
    work();
    work_ = nullptr;
    for (; busy_; std::this_thread::yield()) guarded([&] { check(); });
    if (failure) std::rethrow_exception(failure);
  }

 private:
  using Work = std::function<void()>;
  using Clock = std::chrono::steady_clock;
  struct Abandoned {};
  static constexpr std::chrono::milliseconds kPollInterval{50};

  void hire(Index count) {
    try {
      while (static_cast<Index>(helpers_.size()) < count) helpers_.emplace_back([this] { help(); });
    } catch (const std::system_error&) {
      // The system has no more threads to give: those already running do all the tasks.
    }
  }

  void help() {
    for (; !finished_; std::this_thread::yield()) {
      if (!work_) continue;
      ++busy_;  // first, so that the loop cannot end between the next load and the call
      if (const Work* work = work_) (*work)();
      --busy_;
    }
  }

  int threads_;
  std::function<void()> poll_;
  std::thread::id caller_ = std::this_thread::get_id();
  Clock::time_point next_poll_ = Clock::now() + kPollInterval;
  std::vector<std::thread> helpers_;
  std::atomic<const Work*> work_{nullptr};  // of the loop that is running
  std::atomic<int> busy_{0};
  std::atomic<bool> abandoned_{false}, finished_{false};
};

}  // namespace symid
