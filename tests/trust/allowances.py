"""The terms that keep bounds safe, what removes each, and the test that must then fail.

The source marks a term with a comment, `# safety: its name`, as `markers.py` describes. Here each
name has the value that takes the term's place. Tests are listed by their file, or Rust module.
"""

from markers import OMIT, SKIP, Times

TABLE = {
    "tests/trust/test_allowances.py": {
        "test_noise_in_y_cannot_hide_growth": {"noise in y": 0, "probe: noise in y": 0},
        "test_errors_in_x_may_go_opposite_ways": {
            "noise in x": 0,
            "sharp: gain on the displacement": 0,
            "cover: displacement": 0,
            "cover: displacement, with a floor": 0,
        },
        "test_a_fit_magnifies_the_error_in_x": {"cover: ‖M‖ on noise in x": Times(0)},
        "test_a_weak_actuator_cannot_hide_growth_from_a_probe": {
            "probe: noise in x": 0,
            "probe: gain on noise in x": 0,
            "probe: noise in the gain": 0,
        },
        "test_a_weight_magnifies_noise_in_y": {
            "probe: weight on noise in y": 1,
            "probe: noise in the drift": 0,
            "cover: weight on the radius": 1,
        },
        "test_a_weight_magnifies_noise_in_x": {"probe: weight on noise in x": 1},
        "test_unknown_noise_may_cancel_half_of_the_answers": {
            "η doubled": 1,
            "sharp: η doubled": SKIP,
            "probe: η doubled": SKIP,
            "cover: shifted slab": False,
            "shifted slab, n = 1": 1.0,
        },
        "test_a_probe_allows_for_few_digits": {
            "probe: rounding of y": 0,
            "probe: rounding of x": 0,
        },
        "test_a_tilted_complement_cannot_hide_a_leak": {
            "defect in the slack": 0,
            "sharp: slack": 0.0,
            "cover: defect": 0,
        },
        "test_a_tilted_complement_cannot_hide_growth_from_a_probe": {
            "probe: defect": 0,
            "probe: slack": 0,
        },
        "test_a_short_complement_cannot_hide_growth": {"defect: not orthonormal": 0},
        "test_a_call_that_draws_one_mode_is_not_many_draws": {
            "sharp and cover: batches": 1,
            "probe: batches": 1,
        },
        "test_a_probe_splits_beta_among_its_bounds_and_gains": {
            "β: split among a probe's bounds": 1,
            "β: share for a probe's gains": 0,
        },
        "test_rows_that_the_modes_were_fitted_on_do_not_count": {
            "cover: the pilot is left out": False,
            "regression: the pilot is skipped": False,
        },
        "test_the_cone_is_as_wide_as_all_that_the_rows_can_miss": {
            "η: the rarest mode": 1,
            "η: the density floor": 0,
            "η: the skewness": 0.0,
            "sharp: a leak cancels growth": 1,
            "paper: 2η": 1,
        },
        "test_each_fit_may_account_for_a_slab_of_its_own": {
            "cover: K slabs": 1,
            "cover: K slabs, with a floor": 1,
            "cover: the rarest mode": 1,
        },
        "test_a_radius_in_other_units_is_converted": {"radius in the user's units": 1},
        "test_a_bound_on_common_modes_alone_is_no_verdict": {"a verdict needs rare modes": True},
    },
    "tests/trust/test_allowances_formulas.py": {
        "test_a_mode_of_the_certified_size_could_not_have_shown_less": {
            "sharp: coupling on the displacement": 0,
            "sharp: weight on the displacement": 1,
        },
        "test_gaussian_noise_in_x_is_bounded_with_a_share_of_beta": {
            "Gaussian norm: √n": 0,
            "Gaussian norm: all rows": 0,
            "Gaussian norm: confidence": 1.0,
            "β: share for noise in x": 0,
        },
        "test_errors_cover_the_worst_rounding": {
            "rounding of x": 0,
            "rounding of y": 0,
            "arithmetic behind y": 0,
            "fixed decimals in x": 0,
            "fixed decimals in y": 0,
            "fixed decimals: √n": 1,
        },
        "test_products_with_an_exact_frame_still_round": {
            "arithmetic in the slack": 0,
            "arithmetic in the blocks": 0,
        },
        "test_short_formulas_round_to_the_safe_side": {
            "a quotient rounded up": 1,
            "a product rounded up": SKIP,
            "a risk rounded up": 1,
            "η rounded up": 0,
            "an inverse rounded up": 1,
            "a slab rounded down": 1,
        },
        "test_all_rungs_together_fail_with_chance_beta": {
            "outliers may be the worst rows": 0,
            "β: share for lower levels": 0,
            "β: split among lower levels": 1,
        },
        "test_a_rung_pays_for_every_row_that_it_leaves_out": {
            "outliers among displacements": 0,
            "displaced rows in a count": 0,
            "bins rounded up": 0,
        },
        "test_displacements_that_were_not_kept_are_allowed_for": {"negligible displacements": 0.0},
        "test_batches_that_share_a_mode_fail_with_chance_beta": {
            "batches": True,
            "batches: few rows exceed": 0,
            "batches: many rows exceed": 1,
        },
        "test_the_fullest_slab_holds_no_more_than_its_measure": {
            "box: Ball's √2": 1,
            "box: the least side": Times(2),
            "Gaussian: the constant": Times(2**0.5),
            "Gaussian: the least variance": 1,
            "Gaussian: distortion": 1,
            "cube: the longest state": 1,
            "slab: the density floor": 1,
            "shifted slab, n = 2": 1,
        },
        "test_a_contraction_within_rounding_of_one_bounds_no_angle": {"margin of persistence": 0},
        "test_printing_overstates_nothing": {
            "printed bounds": "ROUND_FLOOR",
            "printed confidence": "ROUND_CEILING",
        },
    },
    "tests/trust/test_allowances_instruments.py": {
        "test_the_symmetric_set_follows_its_formula": {
            "symmetric: classes of rows": 1,
            "symmetric: what the fit absorbs": 0,
        },
        "test_the_gaussian_set_follows_its_formula": {
            "gaussian: classes of rows": 1,
            "gaussian: noise may be quiet by chance": 0,
        },
        "test_errors_in_the_states_act_through_the_fit": {"instruments: errors in z": 0},
        "test_every_choice_is_paid_for_out_of_beta": {
            "instruments: all modes share β": 1,
            "instruments: choices of the first rows": 1,
        },
        "test_a_glitch_is_left_out_wherever_it_is_used_and_paid_for": {
            "instruments: rows left out for what they hold": 0,
        },
    },
    "tests/trust/test_allowances_dwell.py": {
        "test_a_region_and_its_labels_follow_their_formulas": {
            "dwell: noise in a block's y": 0,
            "dwell: noise in a block's x": 0,
            "dwell: rounding in a block": 0,
            "dwell: noise may pass for excitation": 0,
            "dwell: all blocks": 1,
            "dwell: one of two blocks is pure": Times(2),
            "dwell: noise in a step's y": 0,
            "dwell: noise in a step's x": 0,
            "dwell: noise moves the reach": 0,
            "dwell: rounding in a step": 0,
        },
        "test_the_measured_size_pays_for_labels_that_suit_the_noise": {
            "dwell: labels that suit the noise": 0
        },
        "test_regions_that_overlap_prove_nothing": {"dwell: disjoint regions": False},
        "test_labels_that_look_ahead_are_paid_for": {
            "dwell: labels that look ahead": 0,
            "dwell: all modes share β": 1,
            "dwell: the pilot does not count": Times(0),
        },
    },
    "tests/certification/test_dwelling.py": {
        "test_visits_shorter_than_asserted_get_no_proof": {"dwell: every row is checked": []},
        "test_noise_that_is_not_gaussian_gets_no_proof": {"dwell: Gaussian noise": True},
        "test_a_mode_that_never_acted_is_not_covered": {"dwell: every mode is found": None},
    },
    "tests/trust/test_allowances_leaks.py": {
        "test_a_fit_that_leaks_within_its_radius_proves_nothing": {
            "leak: radius": 0,
            "leak: weight on the radius": 1,
        },
        "test_a_tilted_frame_proves_no_leak": {"leak: defect": 0, "leak: slack of an answer": 0},
        "test_cancellation_proves_no_leak": {"leak: arithmetic": 0},
        "test_declared_errors_of_a_simulator_prove_no_leak": {
            "leak: noise in y": 0,
            "leak: weight on noise in y": 1,
            "leak: noise in x": 0,
            "leak: unbounded noise": 0,
            "leak: weight on other errors": 1,
        },
        "test_rounded_answers_prove_no_leak": {"leak: rounding of y": 0},
        "test_errors_that_no_check_saw_prove_no_leak": {
            "leak: a simulator's cancellation": 0,
            "leak: noise was looked for": True,
        },
        "test_outliers_prove_no_leak_and_name_no_direction": {
            "leak: outliers": 0,
            "leak: an outlier's direction": True,
        },
        "test_rare_modes_of_any_gain_prove_no_leak": {
            "leak: rare modes": False,
            "leak: rare modes of both sets": 1,
            "leak: batches of rare modes": 1,
            "leak: bins rounded down": 1,
        },
        "test_a_withheld_certificate_keeps_no_evidence_of_a_leak": {
            "leak: withheld balls": OMIT,
            "leak: withheld queries": OMIT,
        },
        "test_a_ball_is_empty_no_more_often_than_its_share_of_beta": {
            "occupied: chance": SKIP,
            "occupied: β for each fit": 1,
            "occupied: β for each count": 1,
            "occupied: share of β": 1,
            "occupied: β left for the radius": 0,
        },
        "test_rows_that_are_wrong_or_set_aside_fill_no_ball": {
            "occupied: rows set aside": Times(0.5),
            "occupied: outliers": 0,
        },
        "test_a_ball_is_in_the_users_units": {"occupied: units": 1},
        "test_rows_that_gave_the_fits_fill_no_ball": {
            "occupied: share of all rows": 0,
            "occupied: fresh rows": 0,
        },
        "test_a_mode_of_the_first_rows_alone_fills_no_ball": {
            "occupied: rows of the pilot": Times(0),
            "occupied: rows of a given fit": 0,
            "occupied: rows of bare matrices": 0,
        },
        "test_a_triangle_of_an_error_can_be_larger_than_the_error": {
            "form: cutting out a triangle": 1,
            "form: radius": 0,
        },
        "test_the_form_holds_for_the_exactly_orthogonal_basis": {"form: defect": Times(0)},
        "test_cancellation_hides_nothing_below_the_blocks": {"form: arithmetic": 0},
    },
    "tests/trust/test_allowances_logs.py": {
        "test_the_least_singular_value_is_rounded_down": {"monomials: arithmetic": 0},
        "test_a_ball_holds_the_mode_behind_the_worst_errors": {
            "identify: noise in y": 0,
            "identify: rounding of y": 0,
            "identify: gain on rounding": 0,
            "identify: rounding displaces": 0,
            "identify: noise displaces": Times(0),
        },
        "test_two_balls_that_may_hold_the_same_mode_prove_nothing": {
            "identify: disjoint balls": []
        },
        "test_the_pilots_gaussian_noise_is_bounded_with_what_regression_leaves_of_beta": {
            "identify: Gaussian noise": Times(0),
            "identify: all rows of the pilot": 1,
            "β: share for the pilot": 1,
            "β: split among pilots": 1,
        },
        "test_noise_in_a_state_counts_twice": {
            "a logged y is a state": 0,
            "independent rows: 2E": 1,
        },
        "test_inputs_are_rounded_as_the_states_are": {"fixed decimals in inputs": 1},
        "test_coordinates_carry_absolute_errors_to_y": {
            "coordinates: gain on the error of z": 0,
            "coordinates: radius on the error of z": 0,
            "coordinates: units of y": 1,
        },
        "test_whitening_magnifies_rounding": {"coordinates: Skeel's number": 1},
        "test_all_units_and_all_recorded_modes_share_beta": {
            "β: split among units": 0,
            "β: split among recorded modes": 1,
        },
        "test_errors_in_x_cost_more_the_farther_a_mode_is_from_its_guess": {
            "recorded: distance from the guess": 0.0,
            "recorded: its fixed point": 0,
        },
        "test_a_gaussian_of_any_mean_may_be_thinner_than_declared": {
            "Gaussian of any mean: size": 1
        },
        "test_the_floor_of_a_box_is_the_density_towards_its_nearest_side": {
            "box: the density floor": Times(2)
        },
        "test_cover_refuses_lengths_that_follow_directions": {
            "cover: lengths are checked": False,
            "lengths in a cube": False,
            "lengths that follow directions": False,
        },
        "test_noise_cannot_hide_the_gain_inside_from_a_probe": {
            "probe: noise in the gain inside": 0
        },
    },
    "tests/trust/test_allowances_radius.py": {
        "test_a_small_change_moves_a_defective_eigenvalue_far": {
            "jsr: the radius, above": 0,
            "jsr: the longest factor": 1,
            "jsr: balancing": 1.0,
        },
        "test_a_false_claim_gives_a_true_bound": {
            "jsr: what is left over": 0,
            "jsr: no negative weight": SKIP,
        },
        "test_what_rounds_away_beside_a_long_factor_is_counted": {"jsr: rounding of the forms": 0},
        "test_the_errors_of_a_product_add_up": {
            "jsr: earlier errors": 0,
            "jsr: the radius, below": 0,
            "jsr: error of the trace": 0,
        },
        "test_a_product_that_cancels_is_not_trusted": {"jsr: rounding of a product": 0},
        "test_a_small_change_lowers_a_defective_eigenvalue_beside_another": {
            "jsr: condition of the eigenvectors": (1.0, 1.0),
            "jsr: non-normality": Times(0),
        },
        "test_discs_that_touch_count_as_one": {"jsr: chains of discs": 0},
        "test_computed_eigenvalues_are_not_trusted": {"jsr: residual of a form": 0},
        "test_a_change_of_coordinates_is_charged_its_rounding": {
            "jsr: rounding of a chart": 0,
            "jsr: condition of a chart": 1,
        },
        "test_results_below_the_range_of_float64_are_rounded_outward": {"jsr: underflow": SKIP},
        "test_only_a_fit_that_holds_a_true_mode_refutes": {"jsr: occupied balls": Times(1e-300)},
        "test_the_envelope_holds_in_unlike_units": {"jsr: units of the envelope": 1},
    },
    "tests/trust/test_allowances_regression.py": {
        "test_the_radius_is_the_self_normalised_bound": {
            "regression: log-determinant": Times(0),
            "regression: n outputs": 1,
            "β: split among priors": 1,
            "regression: the prior's size": Times(0),
        },
        "test_solving_rounds": {"regression: arithmetic": 0},
        "test_gaussian_noise_is_allowed_for": {
            "regression: Gaussian noise": 0.0,
            "regression: noise in sorting": 0.0,
        },
        "test_errors_that_do_not_average_away_are_allowed_for": {
            "regression: other errors": 0,
            "regression: bounded noise": 0,
            "regression: fixed decimals": 0,
            "regression: fixed decimals in x": 0,
            "regression: noise in x": Times(0.5),
            "regression: rounding of rows": 0,
            "regression: rounding of z": 0,
            "regression: rounding of q": 0,
        },
        "test_a_ball_needs_more_than_the_share_that_chance_could_give": {
            "converse: confidence bound": SKIP,
            "converse: batches": 1,
            "converse: balls are confirmed": False,
            "regression: strays": False,
        },
        "test_the_shares_of_beta_add_up": {
            "β: share for the largest noise": 1,
            "β: split among balls": 1,
            "β: split among estimates": 1,
        },
        "test_what_the_theorem_does_not_cover_gets_no_bound": {
            "regression: every mode is found": False,
            "regression: no unknown noise": False,
            "regression: no outliers": False,
        },
    },
    "tests/trust/test_allowances_sorting.py": {
        "test_a_product_that_cancels_makes_no_stray": {"agreement: arithmetic": 0},
        "test_agreement_is_that_of_a_plain_loop": {
            "agreement: Gaussian noise": 0,
            "agreement: bounded noise": 0,
            "agreement: noise in z": Times(0.5),
            "agreement: rounding of z": Times(0.5),
            "agreement: rounding of y": Times(0),
            "agreement: rounding of any y": 0,
            "agreement: both radii": Times(0.5),
            "agreement: 2W": Times(0.5),
            "agreement: balls are apart": True,
        },
        "test_a_row_that_is_left_out_for_its_y_withholds_the_bounds": {
            "identified: strays refute": None,
            "identified: overflows are counted": False,
            "recorded: far rows refute": False,
            "recorded: far rows are counted": 0,
        },
        "test_each_estimate_gets_the_noise_and_a_share_of_beta": {
            "identified: Gaussian noise": 0.0,
            "β: split among identified modes": 1,
            "recorded: Gaussian noise": 0.0,
        },
        "test_identified_sums_hold_only_rows_whose_z_tells_the_mode": {
            "identified: noise in sorting": 0.0,
            "identified: z alone tells the mode": True,
        },
        "test_a_mode_whose_rows_were_all_left_out_withholds_the_bounds": {
            "recorded: modes without rows": ()
        },
    },
    "tests/certification/test_identify.py": {
        "test_the_radius_is_that_of_its_twin": {
            "monomials: Bombieri's Q!": 1,
            "monomials: displacement": 0,
        },
        "test_the_radius_allows_for_any_two_rows_to_be_outliers": {
            "monomials: leverages of outliers": 0
        },
        "test_one_more_mode_in_one_late_step_is_found_and_named": {
            "identify: every row is checked": True
        },
    },
    "tests/certification/test_mean.py": {
        "test_the_width_is_that_of_the_formula": {
            "mean: all entries at once": 4,
            "mean: range under noise": Times(0.5),
            "mean: loudest noise": 0,
            "mean: rare rows": 0,
            "mean: unseen noise": True,
        },
        "test_each_error_widens_an_interval_as_the_formula_says": {
            "mean: mean error": 0,
            "mean: errors in the variance": 0,
            "mean: errors in the range": 0,
            "mean: doubtful signs": Times(0),
            "mean: doubtful signs in a sum": 0,
        },
        "test_rounded_squares_and_wrapped_sums_are_allowed_for": {
            "mean: rounded squares": 0,
            "mean: wrapped sums": False,
        },
        "test_a_subspace_from_the_user_pays_for_every_pattern": {
            "mean: a pattern from the same rows": 0
        },
        "test_the_drift_covers_a_mode_that_holds_the_whole_deficit": {
            "mean: the other group's indicator": 0,
            "mean: rare modes": 1,
        },
    },
    "tests/certification/test_settled.py": {
        "test_the_bound_is_that_of_the_formula": {
            "settled: exempt states": 0,
            "settled: all levels at once": 1,
            "settled: fixed levels": SKIP,
        },
        "test_each_error_of_a_row_is_allowed_for": {
            "settled: noise in y": 0,
            "settled: a sensor's noise in y": 0,
            "settled: Gaussian noise": 0,
            "settled: noise in x": 0,
            "settled: rounding of y": 0,
            "settled: distance, in a leak": 0,
            "settled: distance, in a move": 0,
        },
        "test_rounded_directions_do_not_make_a_spread": {"settled: rounded directions": 0},
        "test_steps_that_gave_the_subspace_do_not_count": {"settled: earlier steps": False},
    },
    "tests/core/test_subspace.py": {
        "test_the_frames_defect_covers_an_ill_conditioned_basis": {"defect: not the given span": 0},
        "test_upper_norms_are_never_below_the_true_ones": {"a fit's norm rounded up": 0},
        "test_lengths_keep_their_digits_at_any_scale": {"lengths: underflow": True},
    },
    "tests/questions/test_many_modes.py": {
        "test_errors_in_a_simulators_answers_are_no_edges": {
            "edges: noise in y": 0,
            "edges: noise in x": 0,
            "edges: outliers": 0,
        },
        "test_a_noisy_black_box_that_draws_one_mode_gives_its_directed_edges": {
            "edges: Gaussian noise": 0
        },
        "test_a_share_of_the_steps_says_nothing_of_single_modes": {
            "never split: rarer modes": False
        },
    },
    "tests/questions/test_verdict_thresholds.py": {
        "test_a_verdict_needs_a_margin_below_its_threshold": {
            "margin of all verdicts": 0.0,
            "margin of stable": 0,
            "margin of exists": 0,
        },
    },
    "histogram::tests": {
        "rounds_up_over_the_whole_range": {"kernel's bins rounded up": 0},
    },
    "statistics::allowances": {
        "a_ratio_covers_errors_along_the_heaviest_axis": {
            "relative errors": 0.0,
            "absolute errors of tiny rows": 1.0,
            "ratio: error in y": 0.0,
            "ratio: error in x": 0.0,
            "ratio: weight on noise": 1.0,
            "ratio: weight on rounding": 1.0,
        },
        "a_ratio_covers_the_slack_of_its_frame": {"ratio: slack": 0.0},
        "displacements_are_kept_and_rounded_up": {
            "ratio: displacement": 0.0,
            "distance: displacement": 0.0,
        },
        "bounds_are_rounded_up": {"bounds and displacements rounded up": 0},
        "the_screen_keeps_rows_where_its_difference_cancels": {"screen: rounding": 0.0},
        "keys_survive_rounding_to_float32": {
            "keys: rounded up": 2**32 - 1,
            "keys: out of range": 0.0,
        },
        "computed_norms_are_rounded_to_the_safe_side": {
            "arithmetic": 0.0,
            "ratio: arithmetic in y": 1.0,
            "ratio: arithmetic in x": 1.0,
            "distance: arithmetic in the norm": 1.0,
        },
        "a_distance_covers_what_a_product_rounds_away": {"distance: arithmetic in M x": 0.0},
        "a_distance_covers_errors_in_any_units": {
            "distance: error in y": 0.0,
            "distance: 2‖M‖E": Times(0.5),
            "distance: ‖x‖ − E": 0.0,
            "distance: errors in other units": 1.0,
        },
        "a_row_that_either_mode_could_give_is_not_used": {
            "separation of modes": True,
            "separation: radii": 0.0,
            "separation: 2W": Times(0.5),
            "separation: Gaussian noise": 0.0,
            "separation: bounded noise": 0.0,
            "separation: noise in x": 0.0,
            "separation: rounding of x": 0.0,
            "separation: rounding of y": 0.0,
        },
        "a_row_that_is_left_out_for_its_y_is_counted": {
            "strays are counted": 0,
            "overflows are counted": True,
        },
        "a_displaced_row_confirms_no_ball": {"converse: displacement": True},
    },
    "tests/trust/test_allowances_sets.py": {
        "test_a_product_holds_the_product_of_the_extremes": {
            "sets: the first doubt": Times(0),
            "sets: the second doubt": Times(0),
            "sets: both doubts": Times(0),
        },
        "test_a_product_holds_its_own_rounding": {"sets: rounding of a product": 0.0},
        "test_the_ends_are_those_of_the_set": {
            "sets: Petersen's term": 0,
            "sets: the doubt of a cycle": 0.0,
        },
        "test_the_sign_of_a_form_decides_which_end_it_proves": {
            "sets: definite from above": True,
            "sets: negative from below": True,
        },
        "test_a_malformed_claim_proves_nothing": {
            "sets: no negative multiplier": True,
            "sets: symmetric forms": True,
            "sets: discounts in range": True,
        },
        "test_a_slack_that_rounding_could_explain_proves_nothing": {
            "sets: rounding of a slack": 0,
            "sets: rounding of a discount": 1,
        },
        "test_a_rate_is_rounded_outward": {"sets: rounding of a rate": 0, "sets: underflow": SKIP},
        "test_the_overshoot_is_in_the_users_units": {"sets: units of the overshoot": 1},
        "test_a_set_that_may_be_empty_refutes_nothing": {
            "sets: occupied": True,
            "sets: occupied, in a chain": True,
        },
        "test_measured_chances_hold_for_every_length_of_log": {
            "sets: every pair of modes": 1,
            "sets: every length of log": 1,
            "sets: error of a quantile": 1,
            "sets: a pair never seen": True,
        },
        "test_the_chance_that_is_unaccounted_for_may_go_to_the_worst_mode": {
            "sets: corners": True,
            "sets: least chances": SKIP,
            "sets: limits, not frequencies": SKIP,
        },
        "test_a_mode_counts_by_its_chance_of_lasting": {"sets: the chance of staying": 1},
    },
    "tests/questions/test_ruled_stability.py": {
        "test_measured_chances_are_paid_for": {"β: share for the chances": 1},
        "test_a_log_that_is_not_markov_gets_no_verdict": {"a chain must be Markov": None},
        "test_only_a_ball_that_holds_a_mode_refutes": {"a ball under a rule may be empty": True},
    },
    "tests/questions/test_outputs.py": {
        "test_two_tanks_are_proved_stable_from_one_level": {"lags: the memory of the noise": 1},
        "test_hidden_words_refute_nothing": {"lags: hidden words refute nothing": None},
    },
    "statistics::distances::allowances": {
        "a_sketch_tells_apart_no_fits_that_float32_cannot": {
            "sketch: rounding of M x": 0.0,
            "sketch: rounding of y": 0.0,
        },
        "the_number_of_a_fit_does_not_raise_its_sketch": {"sketch: tags": 2**32 - 1},
        "coarse_norms_move_no_row_to_another_bin": {
            "sketch: norms": 0.0,
            "sketch: displacements": 0.0,
            "sketch: absolute displacements": 0.0,
            "sketch: denominators": 0.0,
        },
        "coarse_norms_hide_no_excess": {"sketch: excesses": 1.0},
        "a_sketch_is_not_trusted_out_of_range": {
            "sketch: range of rows": True,
            "sketch: range of fits": True,
        },
    },
    "statistics::regression::allowances": {
        "coarse_norms_decide_no_row_at_an_edge": {
            "sure rows: norms": 1.0,
            "sure rows: denominators": True,
        },
        "a_far_rival_may_still_be_near_the_own_fit": {"sure rows: own residual": 0.0},
        "a_row_may_pass_for_a_fit_that_is_not_its_own": {"sure rows: no other passes": True},
        "a_sure_row_may_be_too_large_to_sum": {"sure rows: summable": True},
    },
    "statistics::mean::tests": {
        "a_row_is_within_its_error_of_the_one_that_was_meant": {
            "mean: noise in y": 0.0,
            "mean: noise in x": 0.0,
            "mean: noise in t": 0.0,
            "mean: doubt": False,
        },
    },
    "steps::instruments::tests": {
        "a_prediction_may_start_no_earlier_than_the_end_of_its_fit": {
            "instruments are fixed beforehand": False
        },
        "a_row_has_the_grade_of_the_oldest_reading_that_it_uses": {
            "a glitch spoils later instruments": 0
        },
    },
    "steps::dwell::tests": {
        "a_visit_at_the_start_of_a_run_may_be_short": {
            "dwell: a visit may begin before its run": 0
        },
        "a_stretch_that_outlasts_the_view_may_be_a_visit": {
            "dwell: a visit may go on unseen": False
        },
        "a_visit_is_foretold_from_older_steps_until_it_may_end": {
            "dwell: foretold before the noise": 1,
            "dwell: a visit may have begun early": 1,
        },
    },
    "text::decimal::tests": {
        "the_middle_between_two_floats_is_never_guessed": {"text: a tie": False},
    },
}

#: Each name, with its value and its test.
ALLOWANCES = [
    (name, value, f"{place}::{test}")
    for place, tests in TABLE.items()
    for test, rows in tests.items()
    for name, value in rows.items()
]
