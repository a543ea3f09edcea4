import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from cachecvx.convex.expressions import atoms
from cachecvx.convex.expressions.derivatives import Tape
from cachecvx.convex.expressions.points import Layout, holding
from cachecvx.convex.kkt.check import check_kkt

RNG = np.random.default_rng(0)
x, X, s = cp.Variable(3, pos=True), cp.Variable((2, 3), pos=True), cp.Variable(pos=True)
A, P = RNG.random((4, 3)), RNG.random((3, 3)) + 3 * np.eye(3)
SQUARE = X.T @ X + np.eye(3)
EXPRESSIONS = [
    *(x / (0.4 * x + 1.3), X / x, s / X, X / cp.sum(X, axis=1, keepdims=True), cp.multiply(X, x), X - x + s),
    *(X @ x, x @ X.T, x @ x, X.T @ X, A @ X.T, sparse.csr_array(A) @ x, X @ sparse.csr_matrix(A.T), s * X),
    *(x**2, X**-1.5, cp.sqrt(x), x ** cp.Parameter(value=0.3), cp.Parameter(3, value=[1, 2, 3]) @ x),
    *(f(X) for f in (cp.exp, cp.log, cp.log1p, cp.entr, cp.logistic, cp.xexp, cp.inv_pos, cp.one_minus_pos)),
    *(
        f(X)
        for f in (cp.nlp.sin, cp.nlp.cos, cp.nlp.tan, cp.nlp.sinh, cp.nlp.tanh, cp.nlp.asinh, cp.nlp.atanh)
    ),
    *(cp.nlp.normcdf(x), cp.kl_div(x, s), cp.rel_entr(X, X[::-1]), cp.huber(X, 0.5), cp.abs(X - 0.5)),
    *(
        cp.pos(X - 0.5),
        cp.maximum(X, s, 0.5),
        cp.minimum(x, s),
        cp.geo_mean(x, [1, 0, 3]),
        cp.harmonic_mean(x),
    ),
    *(
        f(X, axis=axis)
        for f in (
            cp.sum,
            cp.prod,
            cp.geo_mean,
            cp.log_sum_exp,
            cp.max,
            cp.min,
            cp.norm1,
            cp.norm_inf,
            cp.pnorm,
        )
        for axis in (None, 0, 1)
    ),
    *(
        cp.geo_mean(X, [1, 2, 3, 4, 5, 6]),
        cp.pnorm(x, 3),
        cp.pnorm(x, 0.5),
        cp.norm(X, "fro"),
        cp.sum_squares(X),
    ),
    *(
        cp.gmatmul(A, x),
        cp.gmatmul(A[:, :2], X),
        cp.quad_form(x, P + P.T),
        cp.quad_over_lin(X, s),
        cp.trace(SQUARE),
    ),
    *(
        cp.log_det(SQUARE),
        cp.tr_inv(SQUARE),
        cp.matrix_frac(x, SQUARE),
        cp.upper_tri(SQUARE),
        cp.diag(SQUARE),
    ),
    *(
        cp.diag(x),
        cp.vec(X, order="F"),
        cp.hstack([x, s, 1.0]),
        cp.vstack([X, x]),
        X[:, [2, 0, 0]],
        X[1, ::2],
    ),
    *(
        cp.cumsum(X, axis=0),
        cp.cumsum(X, axis=1),
        cp.cumsum(x),
        cp.diff(x),
        cp.kron(A, X),
        cp.convolve(A[0], x),
    ),
    *(cp.outer(x, x), cp.mean(X, axis=0), cp.sum(cp.reshape(X, (2, 1, 3), order="C") + X, axis=(0, 2))),
]


@pytest.mark.parametrize("expression", EXPRESSIONS, ids=range(len(EXPRESSIONS)))
def test_jacobian_matches_finite_differences_of_cvxpy_values(expression):
    layout = Layout([x, X, s])
    at = np.random.default_rng(1).uniform(0.2, 0.9, layout.size)

    def value(z):
        with holding(layout.slices, layout.point(z)):
            return np.ravel(expression.value)

    jet = Tape(layout, at)(expression)
    expected = np.array([(value(at + h) - value(at - h)) / 2e-6 for h in 1e-6 * np.eye(layout.size)]).T
    assert not jet.rough.any()
    np.testing.assert_allclose(jet.value.ravel(), value(at), rtol=1e-13)
    np.testing.assert_allclose(jet.jacobian.toarray(), expected, rtol=1e-6, atol=1e-8)


def test_a_wrong_rule_is_caught_by_the_spot_check(monkeypatch):
    monkeypatch.setitem(atoms._ELEMENTWISE, "exp", lambda atom, x: [2 * np.exp(x)])
    report = check_kkt(cp.Problem(cp.Minimize(cp.exp(s) - 4 * s)), np.log(2))
    assert "finite difference" in report.undecided
