"""The terms that keep the growth of sets, and that under rules, safe."""

from allowances import noticed_by

TESTS = "tests/trust/test_allowances_sets.py::test_"
PRODUCTS, PROOF = "growth/enclosures.py", "growth/inequalities.py"
SETS, MARKOV, RULES = "growth/sets.py", "growth/markov.py", "growth/rules.py"

# fmt: off
ALLOWANCES = [
    *noticed_by(
        TESTS + "a_product_holds_the_product_of_the_extremes",
        ("sets: the first doubt", PRODUCTS, "(self.centre @ first.left,", "(0 * first.left,"),
        ("sets: the second doubt", PRODUCTS, "self.right @ first.centre", "0 * self.right"),
        ("sets: both doubts", PRODUCTS, "both * self.left", "0 * self.left"),
    ),
    *noticed_by(
        TESTS + "a_product_holds_its_own_rounding",
        ("sets: rounding of a product", PRODUCTS, "self.size * first.size", "0.0"),
    ),
    *noticed_by(
        TESTS + "the_ends_are_those_of_the_set",
        ("sets: Petersen's term", PROOF, "[self.sources] - doubts", "[self.sources]"),
        ("sets: the doubt of a cycle", SETS, "centre, product.radius)", "centre, 0.0)"),
    ),
    *noticed_by(
        TESTS + "the_sign_of_a_form_decides_which_end_it_proves",
        ("sets: definite from above", PROOF, "_definite(forms, np.abs(forms), dim)", "True"),
        ("sets: negative from below", PROOF, "least[rows.sources].min() < 0", "True"),
    ),
    *noticed_by(
        TESTS + "a_malformed_claim_proves_nothing",
        ("sets: no negative multiplier", PROOF, " and (claim.multipliers >= 0).all()", ""),
        ("sets: symmetric forms", PROOF, " and np.array_equal(forms, forms.mT)", ""),
        ("sets: discounts in range", PROOF, "in_range and ", ""),
    ),
    *noticed_by(
        TESTS + "a_slack_that_rounding_could_explain_proves_nothing",
        ("sets: rounding of a slack", PROOF, "[:, 0] > rounding", "[:, 0] > 0"),
        ("sets: rounding of a discount", PROOF, " * (1 + exponents / 4)", ""),
    ),
    *noticed_by(
        TESTS + "a_rate_is_rounded_outward",
        ("sets: rounding of a rate", PROOF, " * (1 + (8 if above else -8) * ROUNDOFF)", ""),
        ("sets: underflow", PROOF, "math.nextafter(rate, math.inf if above else 0.0)", "rate"),
    ),
    *noticed_by(
        TESTS + "the_overshoot_is_in_the_users_units",
        ("sets: units of the overshoot", SETS, "(best.forms, scales)", "(best.forms, scales**0)"),
    ),
    *noticed_by(
        TESTS + "a_set_that_may_be_empty_refutes_nothing",
        ("sets: occupied", SETS, " & np.asarray(occupied, bool)", ""),
        ("sets: occupied, in a chain", MARKOV, "if below:", "if True:"),
    ),
    *noticed_by(
        TESTS + "measured_chances_hold_for_every_length_of_log",
        ("sets: every pair of modes", MARKOV, "pairs.size * steps", "steps"),
        ("sets: every length of log", MARKOV, " * steps * (steps + 1)", ""),
        ("sets: error of a quantile", MARKOV, " * (1 - _QUANTILE_ERROR)", ""),
        ("sets: a pair never seen", MARKOV, "np.where(pairs > 0,", "np.where(True,"),
    ),
    *noticed_by(
        TESTS + "the_chance_that_is_unaccounted_for_may_go_to_the_worst_mode",
        ("sets: corners", RULES, "exact=counts is None", "exact=True"),
        ("sets: least chances", MARKOV, "least[:, None])", "corners[:, -1:])"),
        ("sets: limits, not frequencies", RULES, "counts.lower_limits()", "counts.frequencies()"),
    ),
    *noticed_by(
        TESTS + "a_mode_counts_by_its_chance_of_lasting",
        ("sets: the chance of staying", MARKOV, "root * lower_by_cycles", "lower_by_cycles"),
    ),
]
# fmt: on
