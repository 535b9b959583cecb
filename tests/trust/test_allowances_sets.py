"""For each term that keeps the growth of sets safe, a case that goes wrong without it."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy import stats

import switchspan as ss
from matrix_sets import balls, in_units
from switchspan.growth.enclosures import Enclosure, Products
from switchspan.growth.inequalities import Claim, Inequalities, proves, rate_of
from switchspan.growth.markov import TransitionCounts
from switchspan.growth.rules import growth_under
from switchspan.growth.sets import growth_of_sets


def one_row(centre, left=0.0, right=0.0):
    centre = np.atleast_2d(np.array(centre, float))
    each = Enclosure(centre, left * np.eye(len(centre)), right * np.eye(len(centre)), 0)
    return Inequalities.of([0], np.ones((1, 1)), [each], [1])


def claim(form, rate, multiplier=1.0):
    forms = np.atleast_2d(np.array(form, float))[None]
    return Claim(forms, np.array([multiplier]), math.log(rate))


def test_a_product_holds_the_product_of_the_extremes():
    product = Products(balls([[[2.0]], [[3.0]]], 0.5)).of((0, 1))
    largest = math.ldexp(product.centre.item() + product.radius, product.exponent)
    assert 2.5 * 3.5 <= largest < 8.751


def test_a_product_holds_its_own_rounding():
    first = Enclosure(np.array([[0.1]]), np.zeros((1, 1)), np.zeros((1, 1)), 0)
    product = first.after(first)
    error = abs(
        Fraction(0.1) ** 2 / Fraction(2) ** product.exponent - Fraction(product.centre.item())
    )
    assert 0 < error <= product.radius < 1e-12


def test_the_ends_are_those_of_the_set():
    growth = growth_of_sets(balls([[[1.0]]], 0.1))
    assert 0.8999 < growth.lower <= 0.9 and 1.1 <= growth.upper < 1.1001
    assert not proves(one_row(1, 0.1, 1), claim(1, 1.05, 100), above=True)


def test_the_sign_of_a_form_decides_which_end_it_proves():
    grows, shrinks = (one_row(2), claim(-1, 1)), (one_row(0.5), claim(1, 1))
    assert proves(*grows, above=False) and not proves(*grows, above=True)
    assert proves(*shrinks, above=True) and not proves(*shrinks, above=False)


def test_a_malformed_claim_proves_nothing():
    # The set holds 0, and so has no lower bound.
    assert not proves(one_row(0.2, 1, 1), claim(-1, 0.1, -2), above=False)
    # Only the lower triangle of this form is definite.
    assert not proves(one_row([[0, 0], [0, 0]]), claim([[1, 9], [0, 1]], 1), above=True)
    # The discount would be cut down to its range.
    assert not proves(one_row(1e-100), claim(1, 1e-150), above=True)


def test_a_slack_that_rounding_could_explain_proves_nothing():
    assert not proves(one_row(1 - 2**-52), claim(1, 1), above=True)
    # An error of one unit in the last place of 600 is 1e-13.
    scaled = replace(one_row(1 - 1e-13), log_scales=np.array([600.0]))
    assert not proves(scaled, replace(claim(1, 1), log_rate=600.0), above=True)


def test_a_rate_is_rounded_outward():
    assert rate_of(-800, above=True) > 0
    assert rate_of(0, above=False) < 1 - 2**-52 and rate_of(0, above=True) > 1 + 2**-52


def test_the_overshoot_is_in_the_users_units():
    sets = in_units(balls([[[0, 0.5], [0.5, 0]]], 0), [1e3, 1])
    growth = growth_of_sets(sets)
    assert 500 <= growth.overshoot * growth.upper < 501


def test_a_set_that_may_be_empty_refutes_nothing():
    sets = balls([[[2.0]], [[0.5]]], 0.01)
    assert growth_of_sets(sets, [False, True]).lower < 1
    assert growth_under(ss.Markov([0.5, 0.5]), sets, "01", [False, True]).growth.lower < 1


def test_measured_chances_hold_for_every_length_of_log():
    counts = TransitionCounts(np.array([[80, 10], [0, 50]]), np.array([100, 50]), 0.01)
    least = counts.lower_limits()
    assert least[1, 0] == 0
    assert 0.99 < stats.binom.sf(79, 100, least[0, 0]) / (0.01 / (4 * 100 * 101)) < 1 - 1e-9


def test_the_chance_that_is_unaccounted_for_may_go_to_the_worst_mode():
    counts = TransitionCounts(np.array([[20, 0], [20, 0]]), np.array([20, 20]), 0.01)
    sets = balls([[[0.1]], [[3.0]]], 0)
    growth = growth_under(ss.Markov(), sets, "01", counts=counts).growth
    # Twenty steps cannot rule out that the second mode repeats a fifth of the time.
    assert growth.lower <= 0.1 and growth.upper > 3 * 0.2**0.5


def test_a_mode_counts_by_its_chance_of_lasting():
    # The chain is too large for its own eigenvalues. Its rate is √(4/2 + 0).
    sets = balls([2 * np.eye(40), np.zeros((40, 40))], 0)
    growth = growth_under(ss.Markov([0.5, 0.5]), sets, "01").growth
    assert 1.414 < growth.lower <= 2**0.5 <= growth.upper < 1.42
