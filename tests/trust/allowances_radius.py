"""The terms that keep the bounds on the joint spectral radius safe."""

from allowances import noticed_by

TESTS = "tests/trust/test_allowances_radius.py::test_"
CHECK, CHARTS, GROWTH = "growth/check.py", "growth/charts.py", "growth/intervals.py"

# fmt: off
ALLOWANCES = [
    *noticed_by(
        TESTS + "a_small_change_moves_a_defective_eigenvalue_far",
        ("jsr: the radius, above", CHECK, "self.longest * self.chart.reach(radius)", "0.0"),
        ("jsr: the longest factor", CHECK, "self.longest * self.chart", "self.chart"),
        ("jsr: balancing", CHARTS, "float(rescaled(1.0, int(np.ptp(more))))", "1.0"),
    ),
    *noticed_by(
        TESTS + "a_false_claim_gives_a_true_bound",
        ("jsr: what is left over", CHECK, "shares.sum(axis=1) + left", "shares.sum(axis=1)"),
        ("jsr: no negative weight", CHECK, "np.abs(norm.weights)", "norm.weights"),
    ),
    *noticed_by(
        TESTS + "what_rounds_away_beside_a_long_factor_is_counted",
        ("jsr: rounding of the forms", CHECK, "[:, -1] + rounding", "[:, -1]"),
    ),
    *noticed_by(
        TESTS + "the_errors_of_a_product_add_up",
        ("jsr: earlier errors", CHECK, "(norms[mode] + reach) * error", "0.0"),
        ("jsr: the radius, below", CHECK, "reach * float(norms_above(product))", "0.0"),
        ("jsr: error of the trace", CHECK, "/ dim - error", "/ dim"),
    ),
    *noticed_by(
        TESTS + "a_product_that_cancels_is_not_trusted",
        ("jsr: rounding of a product", CHECK, " + lost", ""),
    ),
    *noticed_by(
        TESTS + "a_small_change_lowers_a_defective_eigenvalue_beside_another",
        ("jsr: condition of the eigenvectors", CHECK, "largest * error, least)", "error, 1.0)"),
        ("jsr: non-normality", CHECK, "np.abs(np.triu(triangle, 1))", "0 * abs(triangle)"),
    ),
    *noticed_by(
        TESTS + "discs_that_touch_count_as_one",
        ("jsr: chains of discs", CHECK, "<= 2 * distance", "<= 0 * distance"),
    ),
    *noticed_by(
        TESTS + "computed_eigenvalues_are_not_trusted",
        ("jsr: residual of a form", CHECK, "float(residuals(change, matrix, form))", "0.0"),
    ),
    *noticed_by(
        TESTS + "a_change_of_coordinates_is_charged_its_rounding",
        ("jsr: rounding of a chart", CHARTS, "over(misfit, least)", "0.0"),
        ("jsr: condition of a chart", CHARTS, "times(condition, self.stretch)", "self.stretch"),
    ),
    *noticed_by(
        TESTS + "results_below_the_range_of_float64_are_rounded_outward",
        ("jsr: underflow", CHARTS, "math.nextafter(float(rescaled(rate, self.exponent)), toward)",
         "float(rescaled(rate, self.exponent))"),
    ),
    *noticed_by(
        TESTS + "only_a_fit_that_holds_a_true_mode_refutes",
        ("jsr: occupied balls", GROWTH, "occupied / spread", "np.full(len(fits), radius)"),
    ),
    *noticed_by(
        TESTS + "the_envelope_holds_in_unlike_units",
        ("jsr: units of the envelope", GROWTH, "best.overshoot * spread", "best.overshoot"),
    ),
]
# fmt: on
