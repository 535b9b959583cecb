//! How many digits some numbers need, from which the caller tells how they were printed.

/// What the different sizes among some numbers show. Zeros, NaNs and infinities have no say.
pub struct Spelling {
    pub count: usize,
    /// Whether all are multiples of a quarter.
    pub round: bool,
    /// The most digits that any needs, and the least power of ten that has a digit.
    pub digits: i32,
    pub finest: i32,
    /// Whether each could be a float32, printed so.
    pub single: bool,
    /// Of the decades with enough sizes to tell: whether all reach that power, and the coarsest
    /// power at which one stops although it has fewer digits than others.
    pub fixed: bool,
    pub stop: Option<i32>,
}

/// The powers of ten that float64 holds exactly.
const POWERS: [f64; 23] = {
    let (mut powers, mut at) = ([1.0; 23], 1);
    while at < 23 {
        powers[at] = 10.0 * powers[at - 1];
        at += 1;
    }
    powers
};

/// A decade tells only if it has `evidence` different sizes.
pub fn spelling(numbers: impl Iterator<Item = f64>, evidence: usize) -> Spelling {
    let proper = numbers.filter(|number| number.is_finite() && *number != 0.0);
    let mut bits: Vec<_> = proper.map(|number| number.abs().to_bits()).collect();
    bits.sort_unstable();
    bits.dedup();
    let sizes = || bits.iter().map(|&bits| f64::from_bits(bits));
    let places: Vec<_> = sizes().map(digit_places).collect();
    let mut digits = places.iter().map(|(first, last)| first - last + 1).max().unwrap_or(0);
    let finest = places.iter().map(|place| place.1).min().unwrap_or(0);
    let single = sizes().zip(&places).all(|(size, &(_, last))| {
        (f64::from(size as f32) - size).abs() <= 0.5 * 10f64.powi(last.max(-300)) + 1e-15 * size
    });
    let (mut fixed, mut stop) = (true, None);
    for decade in places.chunk_by(|a, b| a.0 == b.0).filter(|decade| decade.len() >= evidence) {
        let reached = decade.iter().fold(i32::MAX, |least, place| least.min(place.1));
        fixed &= reached == finest;
        // Near 17 digits, the spacing of float64 blurs where the printing stopped.
        if reached > decade[0].0 + 1 - digits.min(15) {
            stop = stop.max(Some(reached));
        }
    }
    if digits == 17 && !sizes().any(|size| shortest(size) == 17) {
        digits = 16;
    }
    let round = sizes().all(|size| size % 0.25 == 0.0);
    Spelling { count: bits.len(), round, digits, finest, single, fixed, stop }
}

/// The powers of ten of a number's first and last digit. 16 digits count as 17.
fn digit_places(size: f64) -> (i32, i32) {
    let first = size.log10().floor() as i32;
    // An exact power finds the numbers that 15 digits spell.
    let digits = match POWERS.get((14 - first) as usize) {
        None => shortest(size),
        Some(scale) if (size * scale).round_ties_even() / scale != size => 17,
        Some(scale) => {
            let whole = (size * scale).round_ties_even() as u64;
            15 - (1..15).take_while(|&zeros| whole.is_multiple_of(10u64.pow(zeros))).count() as i32
        }
    };
    (first, first + 1 - if digits < 16 { digits } else { 17 })
}

/// How many digits the shortest spelling has that reads back as `size`.
fn shortest(size: f64) -> i32 {
    let text = format!("{size:e}");
    text.bytes().take_while(|&byte| byte != b'e').filter(u8::is_ascii_digit).count() as i32
}
