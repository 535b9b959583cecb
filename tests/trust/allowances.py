"""The terms that keep bounds safe, how to remove each, and the test that must then fail.

Each row has a name, a text that occurs once in its file, and a replacement. Rows are grouped by
their test. In Rust, the text and its replacement must be whole expressions, and two texts must be
the same or not overlap. The files allowances_*.py hold more rows.
"""

from importlib import import_module
from pathlib import Path
from typing import NamedTuple


class Allowance(NamedTuple):
    name: str
    file: str
    text: str
    replacement: str
    test: str

    @property
    def in_rust(self):
        return self.file.endswith(".rs")


def noticed_by(test, *rows):
    return [
        Allowance(name, FOLDERS[file[-2:]] + file, text, replacement, test)
        for name, file, text, replacement in rows
    ]


def every_allowance():
    tables = sorted(Path(__file__).parent.glob("allowances_*.py"))
    return ALLOWANCES + [row for path in tables for row in import_module(path.stem).ALLOWANCES]


FOLDERS = {"py": "python/switchspan/", "rs": "rust/core/src/"}
SYSTEMS = "tests/trust/test_allowances.py::test_"
FORMULAS = "tests/trust/test_allowances_formulas.py::test_"
REGRESSION = "tests/trust/test_allowances_regression.py::test_"
LOGS = "tests/trust/test_allowances_logs.py::test_"
HIDDEN = "tests/certification/test_identify.py::test_"
CORE, GUESSES = "statistics::allowances::", "statistics::distances::allowances::"

PREMISES, SAMPLING, BOUNDS = "model/premises.py", "model/sampling.py", "maths/bounds.py"
PROBE, COVER, RATIOS = "methods/probe.py", "methods/cover.py", "methods/ratios.py"
LEVELS, BALLS = "methods/levels.py", "methods/balls.py"
SORTING, SQUARES = "methods/regression/__init__.py", "methods/regression/least_squares.py"
IDENTIFICATION, IDENTIFY = "methods/identification.py", "methods/identify.py"
VERONESE, REGRESSORS = "methods/veronese.py", "methods/regressors.py"
RECORDED, LENGTHS = "methods/regression/recorded.py", "checks/lengths.py"
FRAME, FITS = "statistics/ratios/frame.rs", "statistics/fits.rs"
SUMS = "statistics/regression.rs"
SKETCH, TALLY = "statistics/distances/sketch.rs", "statistics/distances/tally.rs"

# fmt: off
ALLOWANCES = [
    # Noise.
    *noticed_by(
        SYSTEMS + "noise_in_y_cannot_hide_growth",
        ("noise in y", PREMISES, "noise + absolute)", "absolute)"),
        ("probe: noise in y", PROBE, " + errors.y.absolute", ""),
    ),
    *noticed_by(
        SYSTEMS + "errors_in_x_may_go_opposite_ways",
        ("noise in x", PREMISES, "self.state_error + absolute", "absolute"),
        ("sharp: gain on the displacement", RATIOS, "1 - lost", "1 - 0"),
        ("cover: displacement", COVER, "return over(level, width - displacement)",
         "return over(level, width)"),
        ("cover: displacement, with a floor", COVER, "radius, over(level, width - displacement)",
         "radius, over(level, width)"),
    ),
    *noticed_by(
        SYSTEMS + "a_fit_magnifies_the_error_in_x",
        ("cover: ‖M‖ on noise in x", COVER, "centres.norms.tolist()", "[0.0] * len(centres.fits)"),
    ),
    *noticed_by(
        SYSTEMS + "a_weak_actuator_cannot_hide_growth_from_a_probe",
        ("probe: noise in x", PROBE, "rounding + premises.state_error", "rounding"),
        ("probe: gain on noise in x", PROBE, "1 - miss * magnified", "1"),
        ("probe: noise in the gain", PROBE, "OUTSIDE] = levels(leak), levels(size + error)",
         "OUTSIDE] = levels(leak), levels(size)"),
    ),
    *noticed_by(
        SYSTEMS + "a_weight_magnifies_noise_in_y",
        ("probe: weight on noise in y", PROBE, "frame.stretch * error", "error"),
        ("probe: noise in the drift", PROBE, "chunk.x) + error", "chunk.x)"),
        ("cover: weight on the radius", BALLS, "on_left * reach(right)", "reach(right)"),
    ),
    *noticed_by(
        SYSTEMS + "a_weight_magnifies_noise_in_x",
        ("probe: weight on noise in x", PROBE, "weight * blur + more", "blur + more"),
    ),
    *noticed_by(
        FORMULAS + "a_mode_of_the_certified_size_could_not_have_shown_less",
        ("sharp: coupling on the displacement", RATIOS, "times(coupling + frame", "times(frame"),
        ("sharp: weight on the displacement", RATIOS, "frame.stretch * contraction", "contraction"),
    ),
    *noticed_by(
        SYSTEMS + "unknown_noise_may_cancel_half_of_the_answers",
        ("η doubled", PREMISES, "2 * risk if", "risk if"),
        ("sharp: η doubled", RATIOS, "premises.unmasked(risk)", "risk"),
        ("probe: η doubled", PROBE, "premises.unmasked(risk)", "risk"),
        ("cover: shifted slab", COVER, "shifted=premises.unbounded_noise", "shifted=False"),
        ("shifted slab, n = 1", SAMPLING, "float(measure >= 0.5)", "1.0"),
    ),
    *noticed_by(
        FORMULAS + "gaussian_noise_in_x_is_bounded_with_a_share_of_beta",
        ("Gaussian norm: √n", "model/noise.py", "math.sqrt(dim) + tail", "tail"),
        ("Gaussian norm: all rows", "model/noise.py", "math.log(rows) - ", "-"),
        ("Gaussian norm: confidence", PREMISES, "_STATE_SHARE * self.beta", "1.0"),
        ("β: share for noise in x", PREMISES, "1 - _STATE_SHARE *", "1 - 0 *"),
    ),
    # Rounding, arithmetic and the frame.
    *noticed_by(
        FORMULAS + "errors_cover_the_worst_rounding",
        ("rounding of x", PREMISES, "VectorError(stored, ", "VectorError(0.0, "),
        ("rounding of y", PREMISES, "stored + arithmetic", "arithmetic"),
        ("arithmetic behind y", PREMISES, "stored + arithmetic", "stored"),
        ("fixed decimals in x", PREMISES, "self.state_error + absolute", "self.state_error"),
        ("fixed decimals in y", PREMISES, "noise + absolute)", "noise)"),
        ("fixed decimals: √n", PREMISES, " * math.ceil(math.sqrt(dim))", ""),
    ),
    *noticed_by(
        SYSTEMS + "a_probe_allows_for_few_digits",
        ("probe: rounding of y", PROBE, "errors.y.relative * size", "0"),
        ("probe: rounding of x", PROBE, "arithmetic + observed.rounding", "arithmetic"),
    ),
    *noticed_by(
        SYSTEMS + "a_tilted_complement_cannot_hide_a_leak",
        ("defect in the slack", "maths/subspace.py", "self.stretch * self.defect", "0"),
        ("sharp: slack", RATIOS, "slack=frame.slack", "slack=0.0"),
        ("cover: defect", BALLS, " + tilt * ", " + 0 * "),
    ),
    *noticed_by(
        SYSTEMS + "a_tilted_complement_cannot_hide_growth_from_a_probe",
        ("probe: defect", PROBE, "frame.defect + ", ""),
        ("probe: slack", PROBE, "frame.slack * size", "0"),
    ),
    *noticed_by(
        SYSTEMS + "a_short_complement_cannot_hide_growth",
        ("defect: not orthonormal", "maths/subspace.py", "(skew + tilt)", "tilt"),
    ),
    *noticed_by(
        "tests/core/test_subspace.py::test_the_frames_defect_covers_an_ill_conditioned_basis",
        ("defect: not the given span", "maths/subspace.py", "(skew + tilt)", "skew"),
    ),
    *noticed_by(
        "tests/core/test_subspace.py::test_upper_norms_are_never_below_the_true_ones",
        ("a fit's norm rounded up", "maths/subspace.py", "8 * matrices.shape[-1] * ROUNDOFF", "0"),
    ),
    *noticed_by(
        "tests/core/test_subspace.py::test_lengths_keep_their_digits_at_any_scale",
        ("lengths: underflow", "maths/subspace.py", "(found > 1e-100) & ", ""),
    ),
    *noticed_by(
        FORMULAS + "products_with_an_exact_frame_still_round",
        ("arithmetic in the slack", "maths/subspace.py", "defect + arithmetic", "defect"),
        ("arithmetic in the blocks", BALLS, "product_rounding(left, centres, right)", "0"),
    ),
    *noticed_by(
        FORMULAS + "short_formulas_round_to_the_safe_side",
        ("a quotient rounded up", BOUNDS, "divisor * (1 + 2**-50)", "divisor"),
        ("a product rounded up", BOUNDS, "math.nextafter(value * factor, math.inf)",
         "value * factor"),
        ("a risk rounded up", BOUNDS, "samples) * (1 + 2**-50)", "samples)"),
        ("η rounded up", BOUNDS, "MARGIN * (0.01 + abs(exponent))", "0"),
        ("an inverse rounded up", BOUNDS, "root * (1 + 10 * MARGIN)", "root"),
        ("a slab rounded down", BOUNDS, " * (1 - 10 * MARGIN)", ""),
    ),
    # From rows to a risk.
    *noticed_by(
        FORMULAS + "all_rungs_together_fail_with_chance_beta",
        ("outliers may be the worst rows", PREMISES, "set_aside + self.outliers", "set_aside"),
        ("β: share for lower levels", PREMISES, "_LADDER_SHARE * counted", "0"),
        ("β: split among lower levels", PREMISES, " / len(further)", ""),
    ),
    *noticed_by(
        FORMULAS + "a_rung_pays_for_every_row_that_it_leaves_out",
        ("outliers among displacements", LEVELS, "premises.outliers + spared", "premises.outliers"),
        ("displaced rows in a count", LEVELS, "count - displaced", "count"),
        ("bins rounded up", "maths/statistics.py", " + dropped)", ")"),
    ),
    *noticed_by(
        FORMULAS + "displacements_that_were_not_kept_are_allowed_for",
        ("negligible displacements", LEVELS, "0.0), negligible)", "0.0), 0.0)"),
    ),
    *noticed_by(
        FORMULAS + "batches_that_share_a_mode_fail_with_chance_beta",
        ("batches", PREMISES, "if batch == 1:", "if True:"),
        ("batches: few rows exceed", BOUNDS, "poisson_limit(exceeding, ", "poisson_limit(0, "),
        ("batches: many rows exceed", BOUNDS, "tail = -batch * ", "tail = -"),
    ),
    *noticed_by(
        SYSTEMS + "a_call_that_draws_one_mode_is_not_many_draws",
        ("sharp and cover: batches", LEVELS, "batch=evidence.batch", "batch=1"),
        ("probe: batches", PROBE, "samples, observed.batch", "samples, 1"),
    ),
    *noticed_by(
        SYSTEMS + "a_probe_splits_beta_among_its_bounds_and_gains",
        ("β: split among a probe's bounds", PROBE, " / reported", ""),
        ("β: share for a probe's gains", PROBE, "sets * gain_share", "0"),
    ),
    *noticed_by(
        SYSTEMS + "rows_that_the_modes_were_fitted_on_do_not_count",
        ("cover: the pilot is left out", "questions/preparation.py", "used.joined(fit.rows)",
         "used"),
        ("regression: the pilot is skipped", "questions/preparation.py",
         "skipped=skipped", "skipped=0"),
    ),
    # From a risk to norms.
    *noticed_by(
        SYSTEMS + "the_cone_is_as_wide_as_all_that_the_rows_can_miss",
        ("η: the rarest mode", BOUNDS, "risk / mode_probability", "risk"),
        ("η: the density floor", BOUNDS, "log_skewness - log_floor", "log_skewness"),
        ("η: the skewness", RATIOS, "frame.log_skewness", "0.0"),
        ("sharp: a leak cancels growth", "methods/sharp.py", "2 * eta if", "eta if"),
        ("paper: 2η", "methods/paper.py", "2 * eta", "eta"),
    ),
    *noticed_by(
        SYSTEMS + "each_fit_may_account_for_a_slab_of_its_own",
        ("cover: K slabs", COVER, "covered / count", "covered"),
        ("cover: K slabs, with a floor", COVER, "(risk)) / count", "(risk))"),
        ("cover: the rarest mode", COVER, "risk / premises.min_mode_probability", "risk"),
    ),
    *noticed_by(
        FORMULAS + "the_fullest_slab_holds_no_more_than_its_measure",
        ("box: Ball's √2", SAMPLING, "math.sqrt(8)", "2"),
        ("box: the least side", SAMPLING, "sides * scales).min()", "sides * scales).max()"),
        ("Gaussian: the constant", SAMPLING, "* math.sqrt(2)\n", "* 2\n"),
        ("Gaussian: the least variance", SAMPLING, "math.sqrt(least) * ", ""),
        ("Gaussian: distortion", SAMPLING, " / self.distortion", ""),
        ("cube: the longest state", SAMPLING, "math.sqrt(2 * self.dim)", "math.sqrt(2)"),
        ("slab: the density floor", SAMPLING, "math.exp(-self.log_floor)", "1"),
        ("shifted slab, n = 2", SAMPLING, "measure / 2) ** 2", "measure / 2)"),
    ),
    *noticed_by(
        SYSTEMS + "a_radius_in_other_units_is_converted",
        ("radius in the user's units", BALLS, "self.diagonal.max() / self.diagonal.min()", "1"),
    ),
    # Regression.
    *noticed_by(
        REGRESSION + "the_radius_is_the_self_normalised_bound",
        ("regression: log-determinant", SQUARES, "outputs * np.log1p", "0 * np.log1p"),
        ("regression: n outputs", SQUARES, "outputs * np.log1p", "np.log1p"),
        ("β: split among priors", SQUARES, "math.log(len(_PRIOR_SIZES)) - ", "-"),
        ("regression: the prior's size", SQUARES, "1 + most[best]", "1 + 0 * most[best]"),
    ),
    *noticed_by(
        REGRESSION + "solving_rounds",
        ("regression: arithmetic", SQUARES, "other_errors + doubt", "other_errors + 0"),
    ),
    *noticed_by(
        REGRESSION + "gaussian_noise_is_allowed_for",
        ("regression: Gaussian noise", SORTING, "design.prior, self._std", "design.prior, 0.0"),
        ("regression: noise in sorting", SORTING, "noise=self._largest_noise", "noise=0.0"),
    ),
    *noticed_by(
        REGRESSION + "errors_that_do_not_average_away_are_allowed_for",
        ("regression: other errors", SQUARES, "(other_errors + ", "("),
        ("regression: bounded noise", PREMISES, "noise + grain", "grain"),
        ("regression: fixed decimals", PREMISES, "noise + grain", "noise"),
        ("regression: fixed decimals in x", PREMISES, "state_error + grain", "state_error"),
        ("regression: noise in x", SQUARES, "2 * gain * errors.x", "gain * errors.x"),
        ("regression: rounding of rows", SQUARES, " + of_state * size", ""),
        ("regression: rounding of z", SQUARES, "(radius + of_state) * steps.state", "0"),
        ("regression: rounding of q", SQUARES, "steps.state + steps.residual", "steps.state"),
    ),
    *noticed_by(
        REGRESSION + "a_ball_needs_more_than_the_share_that_chance_could_give",
        ("converse: confidence bound", SORTING, "least_mean(share * samples, beta, batch)",
         "share * samples"),
        ("converse: batches", BOUNDS, "count * batch", "count"),
        ("converse: balls are confirmed", SORTING, "<= design.radii", "<= math.inf"),
        ("regression: strays", SORTING, "if observed.strays:", "if False:"),
    ),
    *noticed_by(
        REGRESSION + "the_shares_of_beta_add_up",
        ("β: share for the largest noise", SQUARES, "NOISE_SHARE * premises", "premises"),
        ("β: split among balls", SORTING, " / len(passed)", ""),
        ("β: split among estimates", SORTING, " / len(design.radii)", ""),
    ),
    *noticed_by(
        REGRESSION + "what_the_theorem_does_not_cover_gets_no_bound",
        ("regression: every mode is found", IDENTIFICATION, "found < premises.modes", "False"),
        ("regression: no unknown noise", IDENTIFICATION, "premises.noise == UNKNOWN", "False"),
        ("regression: no outliers", SORTING, "if pilot.premises.outliers else", "if False else"),
    ),
    # Logs.
    *noticed_by(
        HIDDEN + "the_radius_is_that_of_its_twin",
        ("monomials: Bombieri's Q!", VERONESE, " / math.sqrt(math.factorial(modes))", ""),
        ("monomials: displacement", VERONESE, " - _root_sum(weights, displacements)", ""),
    ),
    *noticed_by(
        LOGS + "the_least_singular_value_is_rounded_down",
        ("monomials: arithmetic", VERONESE, "smallest - doubt", "smallest"),
    ),
    *noticed_by(
        HIDDEN + "the_radius_allows_for_any_two_rows_to_be_outliers",
        ("monomials: leverages of outliers", VERONESE, "1 - lost", "1"),
    ),
    *noticed_by(
        LOGS + "a_ball_holds_the_mode_behind_the_worst_errors",
        ("identify: noise in y", IDENTIFICATION, " + errors.y.absolute", ""),
        ("identify: rounding of y", IDENTIFICATION, " + errors.y.relative * lengths(y)", ""),
        ("identify: gain on rounding", IDENTIFICATION, " + norm * rounding", ""),
        ("identify: rounding displaces", IDENTIFICATION, "rounding + coordinates", "coordinates"),
        ("identify: noise displaces", IDENTIFICATION, "coordinates.displacement(given)", "0"),
    ),
    *noticed_by(
        LOGS + "two_balls_that_may_hold_the_same_mode_prove_nothing",
        ("identify: disjoint balls", IDENTIFICATION, " if are_disjoint(each.fits, each.radii)", ""),
    ),
    *noticed_by(
        LOGS + "the_pilots_gaussian_noise_is_bounded_with_what_regression_leaves_of_beta",
        ("identify: Gaussian noise", IDENTIFY, "y.absolute + noise", "y.absolute"),
        ("identify: all rows of the pilot", IDENTIFY, "beta, head.length", "beta, 1"),
        ("β: share for the pilot", IDENTIFY, "_PILOT_SHARE * premises", "premises"),
        ("β: split among pilots", IDENTIFY, " / _PILOT_SIZES", ""),
    ),
    *noticed_by(
        HIDDEN + "one_more_mode_in_one_late_step_is_found_and_named",
        ("identify: every row is checked", IDENTIFY, "strays.samples <= self.premises.outliers",
         "True"),
    ),
    *noticed_by(
        LOGS + "noise_in_a_state_counts_twice",
        ("a logged y is a state", REGRESSORS, "y.absolute + state", "y.absolute"),
        ("independent rows: 2E", REGRESSORS, "2 * of_z", "of_z"),
    ),
    *noticed_by(
        LOGS + "inputs_are_rounded_as_the_states_are",
        ("fixed decimals in inputs", REGRESSORS, " * math.sqrt(self.size / self.frame.dim)", ""),
    ),
    *noticed_by(
        LOGS + "coordinates_carry_absolute_errors_to_y",
        ("coordinates: gain on the error of z", REGRESSORS, "gain * errors.x.absolute", "0"),
        ("coordinates: radius on the error of z", REGRESSORS, "(radius + 1e-9", "(1e-9"),
        ("coordinates: units of y", REGRESSORS, " * float(self.left.max())", ""),
    ),
    *noticed_by(
        LOGS + "whitening_magnifies_rounding",
        ("coordinates: Skeel's number", REGRESSORS, " * self._condition", ""),
    ),
    *noticed_by(
        LOGS + "all_units_and_all_recorded_modes_share_beta",
        ("β: split among units", RECORDED, "log_beta -= float", "log_beta -= 0 * float"),
        ("β: split among recorded modes", RECORDED, " / _MOST_LABELS", ""),
    ),
    *noticed_by(
        LOGS + "errors_in_x_cost_more_the_farther_a_mode_is_from_its_guess",
        ("recorded: distance from the guess", RECORDED, "within(radius)", "within(0.0)"),
        ("recorded: its fixed point", RECORDED, " / (1 - slope - 1e-6)", ""),
    ),
    *noticed_by(
        LOGS + "a_gaussian_of_any_mean_may_be_thinner_than_declared",
        ("Gaussian of any mean: size", SAMPLING, "* self.size", ""),
    ),
    *noticed_by(
        LOGS + "the_floor_of_a_box_is_the_density_towards_its_nearest_side",
        ("box: the density floor", SAMPLING, "min(-low.max(), ", "max(-low.max(), "),
    ),
    *noticed_by(
        LOGS + "cover_refuses_lengths_that_follow_directions",
        ("cover: lengths are checked", "methods/base.py", "self.needs_lengths and", "False and"),
        ("lengths in a cube", LENGTHS, "> 2 * _GAP", "> math.inf"),
        ("lengths that follow directions", LENGTHS, "> _CORRELATION", "> math.inf"),
    ),
    *noticed_by(
        LOGS + "noise_cannot_hide_the_gain_inside_from_a_probe",
        ("probe: noise in the gain inside", PROBE, "INSIDE] = levels(leak), levels(size + error)",
         "INSIDE] = levels(leak), levels(size)"),
    ),
    # Verdicts and reports.
    *noticed_by(
        "tests/questions/test_verdict_thresholds.py"
        "::test_a_verdict_needs_a_margin_below_its_threshold",
        ("margin of all verdicts", "questions/inquiry.py", "MARGIN = 1e-9", "MARGIN = 0.0"),
        ("margin of stable", "questions/stability.py", "1 - VERDICT_MARGIN", "1"),
        ("margin of exists", "questions/networks/opinion.py", "(1 - VERDICT_MARGIN)", "1"),
    ),
    *noticed_by(
        FORMULAS + "a_contraction_within_rounding_of_one_bounds_no_angle",
        ("margin of persistence", "questions/inquiry.py", "< 1 - VERDICT_MARGIN", "< 1"),
    ),
    *noticed_by(
        SYSTEMS + "a_bound_on_common_modes_alone_is_no_verdict",
        ("a verdict needs rare modes", "questions/stability.py", " and not found.caveat", ""),
    ),
    *noticed_by(
        FORMULAS + "printing_overstates_nothing",
        ("printed bounds", "results/report.py", "digits, ROUND_CEILING", "digits, ROUND_FLOOR"),
        ("printed confidence", "results/report.py", "rounding=ROUND_FLOOR", "rounding=ROUND_CEILING"),
    ),
    # The Rust core.
    *noticed_by(
        CORE + "a_ratio_covers_errors_along_the_heaviest_axis",
        ("relative errors", "errors.rs", "self.relative * size.norm", "0.0"),
        ("absolute errors of tiny rows", "errors.rs", "self.absolute / unit", "self.absolute"),
        ("ratio: error in y", FRAME, "self.weighted(errors.y).of(y)", "0.0"),
        ("ratio: error in x", FRAME, "self.weighted(errors.x).of(x)", "0.0"),
        ("ratio: weight on noise", FRAME, "stretch * error.absolute", "error.absolute"),
        ("ratio: weight on rounding", FRAME, "self.slack + stretch * error.relative",
         "self.slack + error.relative"),
    ),
    *noticed_by(
        CORE + "a_ratio_covers_the_slack_of_its_frame",
        ("ratio: slack", FRAME, "self.slack + stretch * error.relative",
         "stretch * error.relative"),
    ),
    *noticed_by(
        CORE + "displacements_are_kept_and_rounded_up",
        ("ratio: displacement", FRAME, "error / least_before", "0.0"),
        ("distance: displacement", FITS, "if least > 0.0 { error / least } else { 0.0 }", "0.0"),
    ),
    *noticed_by(
        CORE + "bounds_are_rounded_up",
        ("bounds and displacements rounded up", "statistics/levels.rs",
         "value.min(f64::INFINITY).to_bits() + dropped", "value.to_bits()"),
    ),
    *noticed_by(
        CORE + "the_screen_keeps_rows_where_its_difference_cancels",
        ("screen: rounding", "statistics/ratios/screen.rs", "1.1 * roundings", "0.0"),
    ),
    *noticed_by(
        CORE + "keys_survive_rounding_to_float32",
        ("keys: rounded up", "coarse.rs", "key(entry).min(lower)", "key(entry)"),
        ("keys: out of range", "coarse.rs", "f32::MIN_POSITIVE.next_up()..f32::INFINITY",
         "0.0..f32::INFINITY"),
    ),
    *noticed_by(
        GUESSES + "a_sketch_tells_apart_no_fits_that_float32_cannot",
        ("sketch: rounding of M x", SKETCH, "self.slack * x", "0.0"),
        ("sketch: rounding of y", TALLY, "tolerance * least", "0.0"),
    ),
    *noticed_by(
        GUESSES + "the_number_of_a_fit_does_not_raise_its_sketch",
        ("sketch: tags", SKETCH, "rivals[lane] & !tags", "rivals[lane]"),
    ),
    *noticed_by(
        GUESSES + "coarse_norms_move_no_row_to_another_bin",
        ("sketch: norms", TALLY, "2.0 * coarse_wobble(fits.dim())", "0.0"),
        ("sketch: displacements", TALLY, "self.doubt[0] * inverse", "0.0"),
        ("sketch: absolute displacements", TALLY, "self.doubt[1] * displacement", "0.0"),
        ("sketch: denominators", TALLY, "1.0 - share", "1.0"),
    ),
    *noticed_by(
        GUESSES + "coarse_norms_hide_no_excess",
        ("sketch: excesses", TALLY, "1.0 + 2.0 * tolerance", "1.0"),
    ),
    *noticed_by(
        GUESSES + "a_sketch_is_not_trusted_out_of_range",
        ("sketch: range of rows", SKETCH, "is_usual(x) & is_usual(y)", "true | is_usual(x)"),
        ("sketch: range of fits", SKETCH, "in_range && fits.all().len() <= MOST_FITS", "true"),
    ),
    *noticed_by(
        CORE + "computed_norms_are_rounded_to_the_safe_side",
        ("arithmetic", "errors.rs", "(dim as f64 + 16.0) * ROUNDOFF", "0.0"),
        ("ratio: arithmetic in y", FRAME, "after * (1.0 + wobble)", "after"),
        ("ratio: arithmetic in x", FRAME, "before * (1.0 - wobble)", "before"),
        ("distance: arithmetic in the norm", FITS, "residual * (1.0 + wobble)", "residual"),
    ),
    *noticed_by(
        CORE + "a_distance_covers_what_a_product_rounds_away",
        ("distance: arithmetic in M x", FITS, "wobble * self.frobenius * x.norm", "0.0"),
    ),
    *noticed_by(
        CORE + "a_distance_covers_errors_in_any_units",
        ("distance: error in y", FITS, "errors.y.of(y)", "0.0"),
        ("distance: 2‖M‖E", FITS, "2.0 * self.spectral_norm", "self.spectral_norm"),
        ("distance: ‖x‖ − E", FITS, "x.norm * (1.0 - 2.0 * wobble) - error", "x.norm"),
        ("distance: errors in other units", FITS, "error.absolute * largest", "error.absolute"),
    ),
    *noticed_by(
        "histogram::tests::rounds_up_over_the_whole_range",
        ("bins rounded up", "histogram.rs", "(1 << DROPPED) - 1", "0"),
    ),
    *noticed_by(
        CORE + "a_row_that_either_mode_could_give_is_not_used",
        ("separation of modes", SUMS, "gaps[lane] > reach * reach * MARGIN.powi(6)", "true"),
        ("separation: radii", SUMS, "radius + own_radii[lane]", "0.0"),
        ("separation: 2W", SUMS, "2.0 * blind[lane]", "blind[lane]"),
        ("separation: Gaussian noise", SUMS, "design.noise + errors.y.absolute",
         "errors.y.absolute"),
        ("separation: bounded noise", SUMS, "design.noise + errors.y.absolute", "design.noise"),
        ("separation: noise in x", SUMS, "2.0 * gain * errors.x.absolute", "0.0"),
        ("separation: rounding of x", SUMS, "2.0 * gain * errors.x.relative", "0.0"),
        ("separation: rounding of y", SUMS, "self.of_y * MARGIN.powi(4)", "0.0"),
    ),
    *noticed_by(
        CORE + "a_row_that_is_left_out_for_its_y_is_counted",
        ("strays are counted", SUMS, "strays.iter().sum::<u64>()", "0"),
        ("overflows are counted", SUMS, "self.counts.overflowed += 1", "()"),
    ),
    *noticed_by(
        CORE + "a_displaced_row_confirms_no_ball",
        ("converse: displacement", SUMS, "error / least <= displacement", "true"),
    ),
]
# fmt: on
