//! The risk ε̄(k) of a solution that k of N rows determine (Garatti and Campi).

/// Returns the root in (0, 1) of `β Σ t_j = N ε`, rounded up; 1 if `k >= samples`.
///
/// `t_j` is the ratio of the binomial probabilities of k + j and of k. The left side over ε
/// rises with ε, so bisection finds the one root. The time grows like √k, whatever N is.
pub fn scenario_risk(k: u64, samples: u64, beta: f64) -> f64 {
    if k >= samples {
        return 1.0;
    }
    let (mut low, mut high) = (0.0, (k as f64).max(0.5) / samples as f64);
    while high < 1.0 && !is_above_root(high, k, samples, beta) {
        (low, high) = (high, (2.0 * high).min(1.0));
    }
    while high - low > 1e-13 * high {
        let middle = 0.5 * (low + high);
        if is_above_root(middle, k, samples, beta) {
            high = middle;
        } else {
            low = middle;
        }
    }
    // Near β = 1 the root is ill-conditioned: rounding in the sum moves it by about this much.
    let margin = 1e-12 + 1e-15 / (1.0 - beta);
    (high * (1.0 + margin)).min(1.0)
}

fn is_above_root(risk: f64, k: u64, samples: u64, beta: f64) -> bool {
    const RESCALE: f64 = 1e100;
    let odds = risk / (1.0 - risk);
    // The target N ε / β can overflow, so it is kept as a logarithm.
    let mut log_target = (samples as f64 * risk).ln() - beta.ln();
    let mut target = log_target.exp();
    let (mut term, mut sum) = (1.0, 0.0);
    for count in k..samples {
        let step = (samples - count) as f64 / (count + 1) as f64 * odds;
        term *= step;
        sum += term;
        if sum >= target {
            return true;
        }
        // Dropping the tail lowers the sum, which can only raise the answer.
        if step < 1.0 && term < 1e-18 * sum {
            break;
        }
        if sum > RESCALE {
            (term, sum) = (term / RESCALE, sum / RESCALE);
            log_target -= RESCALE.ln();
            target = log_target.exp();
        }
    }
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_the_closed_form_when_all_rows_but_one_count() {
        for (samples, beta) in [(1, 0.01), (1, 0.9), (4, 0.01), (2000, 0.3)] {
            let exact = 1.0 - beta / (samples * samples) as f64;
            let risk = scenario_risk(samples - 1, samples, beta);
            assert!(risk >= exact && risk <= exact * (1.0 + 1e-10), "{risk} against {exact}");
        }
    }

    #[test]
    fn rises_as_beta_falls_to_the_least_float() {
        let risks = [0.5, 1e-100, 1e-300, 5e-324].map(|beta| scenario_risk(5, 1 << 60, beta));
        assert!(risks.is_sorted_by(|a, b| a < b) && risks[3] < 1e-15, "{risks:?}");
    }
}
