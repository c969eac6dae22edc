// The kernels against their definitions, without Python, so that another processor can be emulated.
#include <cstdio>

#include "kernel.hpp"
#include "summary/moments.hpp"

using namespace symid;

namespace {

int failures = 0;

void expect(bool holds, const char* what) {
  std::printf("%s: %s\n", holds ? "ok" : "FAILED", what);
  failures += !holds;
}

bool rounds_subnormals_to_zero() {
  volatile double small = 1e-300, product = small * 1e-10;
  return product == 0;
}

}  // namespace

int main() {
  const Index n = 5, m = 2, p = 3, rows = 70'001;
  const Matrix root = Matrix::Random(n, n), A = root * root.transpose() / root.squaredNorm();
  const Matrix B = Matrix::Random(n, m), C = Matrix::Random(p, n);
  const RowMajorMatrix inputs = Matrix::Random(rows, m), outputs = Matrix::Random(rows, p);
  const Channels u(inputs.data(), rows, m), y(outputs.data(), rows, p);

  Execution one(1), two(2);
  const auto swept = [&](Execution& execution) {
    return dense_gradient(A, B, C, u, y, modal_gradient, recursion_gradient, execution);
  };
  const Gradient G = swept(one), plain = recursion_gradient(A, B, C, u, y, one);
  expect(G.A.isApprox(plain.A, 1e-9) && G.B.isApprox(plain.B, 1e-9) && G.C.isApprox(plain.C, 1e-9),
         "the sweep's gradient is the recursion's");
  expect(swept(two).A == G.A, "threads change nothing");

  const Vector exponents = Vector::LinSpaced(30, -14, 3).array().exp();
  const FeatureSums blocked = detail::moments(exponents, u, y, one);
  expect(blocked.sums.isApprox(detail::plain_moments(exponents, u, y, 0).sums, 1e-9),
         "the pass by blocks is the pass by rows");

  std::atomic<int> flushed{0};
  two.for_each(8, [&](Index) { flushed += rounds_subnormals_to_zero(); });
  expect(flushed == 8, "kernels flush subnormals");
  expect(!rounds_subnormals_to_zero(), "the caller's mode is restored");
  return failures;
}
