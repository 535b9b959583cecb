"""The terms that keep a proved leak, an occupied ball and a block form true."""

from allowances import COVER, PROBE, noticed_by

TEST = "tests/trust/test_allowances_leaks.py::test_"
LEAKS, QUERIES = "results/leaks.py", "methods/leaking_queries.py"
CERTIFICATE, FORM = "results/certificate.py", "questions/triangular.py"

# fmt: off
ALLOWANCES = [
    *noticed_by(
        TEST + "a_fit_that_leaks_within_its_radius_proves_nothing",
        ("leak: radius", LEAKS, "(radii + tilt)", "tilt"),
        ("leak: weight on the radius", LEAKS, "frame.stretch * (", "("),
    ),
    *noticed_by(
        TEST + "a_tilted_frame_proves_no_leak",
        ("leak: defect", LEAKS, "frame.defect * (2 + frame.defect)", "0"),
        ("leak: slack of an answer", QUERIES, "frame.slack * size", "0"),
    ),
    *noticed_by(
        TEST + "cancellation_proves_no_leak",
        ("leak: arithmetic", LEAKS, "doubt = arithmetic + ", "doubt = "),
    ),
    *noticed_by(
        TEST + "declared_errors_of_a_simulator_prove_no_leak",
        ("leak: noise in y", QUERIES, " + errors.y.absolute", ""),
        ("leak: weight on noise in y", QUERIES, "frame.stretch * error", "error"),
        ("leak: noise in x", QUERIES, "blur * (1 + ", "blur * (0 + "),
        ("leak: unbounded noise", QUERIES, "noise if premises.unbounded_noise else 0.0", "0.0"),
        ("leak: weight on other errors", QUERIES, "frame.stretch * doubt", "doubt"),
    ),
    *noticed_by(
        TEST + "rounded_answers_prove_no_leak",
        ("leak: rounding of y", QUERIES, "errors.y.relative * size", "0"),
    ),
    *noticed_by(
        TEST + "errors_that_no_check_saw_prove_no_leak",
        ("leak: a simulator's cancellation", QUERIES, "_UNSEEN / miss", "0"),
        ("leak: noise was looked for", PROBE, "leak if self.noise_known else None", "leak"),
    ),
    *noticed_by(
        TEST + "outliers_prove_no_leak_and_name_no_direction",
        ("leak: outliers", QUERIES, "aside = premises.outliers", "aside = 0"),
        ("leak: an outlier's direction", QUERIES, "not premises.outliers and ", ""),
    ),
    *noticed_by(
        TEST + "rare_modes_of_any_gain_prove_no_leak",
        ("leak: rare modes", QUERIES, "if premises.probability_chosen:", "if False:"),
        ("leak: rare modes of both sets", QUERIES, "2 * premises.min_mode", "premises.min_mode"),
        ("leak: batches of rare modes", QUERIES, "-batch * math", "-math"),
        ("leak: bins rounded down", QUERIES, "else _BIN)", "else 1)"),
    ),
    *noticed_by(
        TEST + "a_withheld_certificate_keeps_no_evidence_of_a_leak",
        ("leak: withheld balls", CERTIFICATE, "occupied=None,", ""),
        ("leak: withheld queries", CERTIFICATE, "leak=None,", ""),
    ),
    *noticed_by(
        TEST + "a_ball_is_empty_no_more_often_than_its_share_of_beta",
        ("occupied: chance", COVER, "least_mean(passed, beta, 1)", "passed"),
        ("occupied: β for each fit", COVER, " / len(observed.shares)", ""),
        ("occupied: β for each count", COVER, "shares) / rows", "shares)"),
        ("occupied: share of β", COVER, "_CONVERSE_SHARE * premises.spendable", "premises.beta"),
        ("occupied: β left for the radius", COVER, "_CONVERSE_SHARE * bool(self.fitted_on)", "0"),
    ),
    *noticed_by(
        TEST + "rows_that_are_wrong_or_set_aside_fill_no_ball",
        ("occupied: rows set aside", COVER, "2 * aside", "aside"),
        ("occupied: outliers", COVER, " - premises.outliers, 0)", ", 0)"),
    ),
    *noticed_by(
        TEST + "a_ball_is_in_the_users_units",
        ("occupied: units", COVER, "self.centres.plain_radius(each)", "each"),
    ),
    *noticed_by(
        TEST + "rows_that_gave_the_fits_fill_no_ball",
        ("occupied: share of all rows", COVER, ".samples + evidence.matches", ".samples"),
        ("occupied: fresh rows", COVER, "np.minimum(self.fitted_on, evidence.matches)", "0"),
    ),
    *noticed_by(
        TEST + "a_mode_of_the_first_rows_alone_fills_no_ball",
        ("occupied: rows of the pilot", COVER, "counts or [len(fit.rows)] * count", "[0] * count"),
        ("occupied: rows of a given fit", COVER, "(len(fit.rows),)", "(0,)"),
        ("occupied: rows of bare matrices", COVER, "(_ALL_ROWS,)", "(0,)"),
    ),
    *noticed_by(
        TEST + "a_triangle_of_an_error_can_be_larger_than_the_error",
        ("form: cutting out a triangle", FORM, "submatrices * reach", "reach"),
        ("form: radius", FORM, "reach = radius + ", "reach = "),
    ),
    *noticed_by(
        TEST + "the_form_holds_for_the_exactly_orthogonal_basis",
        ("form: defect", FORM, "defect * (2 + defect)", "0"),
    ),
    *noticed_by(
        TEST + "cancellation_hides_nothing_below_the_blocks",
        ("form: arithmetic", FORM, " + arithmetic + ", " + "),
    ),
]
# fmt: on
