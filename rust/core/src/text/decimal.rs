//! Ordinary decimals to float64, sixteen digits at a time.
//!
//! A general parser mispredicts a branch on most signs and lengths. This one seldom does, and
//! gives up on whatever it cannot prove to be correctly rounded.

use std::arch::x86_64::*;

/// Up to here, a power of five fits in 63 bits.
const MOST_POWER: i32 = 27;
/// Each power of ten as `(m + d) 2^e`, with the top bit of `m` set and `0 ≤ d < 1`: `(m, e)`.
const POWERS: [(u64, i32); 2 * MOST_POWER as usize + 1] = {
    let mut powers = [(0, 0); _];
    let mut power = -MOST_POWER;
    while power <= MOST_POWER {
        let five = 5u128.pow(power.unsigned_abs());
        let (wide, scale) = if power < 0 { ((1 << 127) / five, 127) } else { (five << 64, 64) };
        let spare = 64 - wide.leading_zeros() as i32;
        powers[(power + MOST_POWER) as usize] = ((wide >> spare) as u64, power + spare - scale);
        power += 1;
    }
    powers
};

/// The number with which `text` starts, and its length. `mark` is the decimal mark.
#[inline(always)]
pub(super) fn leading_number(text: &[u8], mark: u8) -> Option<(f64, usize)> {
    let negative = *text.first()? == b'-';
    // A fixed length spares the checks of bounds.
    let text: &[u8; 32] = text[usize::from(negative)..].first_chunk()?;
    let digit = |at: usize| text[at].is_ascii_digit().then(|| u64::from(text[at] - b'0'));
    let (mut whole, mut at, mut power) = (digit(0)?, 1, 0);
    // Three digits and sixteen decimals fit in 64 bits.
    while let Some(next) = digit(at).filter(|_| at < 3) {
        (whole, at) = (10 * whole + next, at + 1);
    }
    if text[at] == mark {
        let (decimals, count) = sixteen_decimals(text[at + 1..].first_chunk()?);
        (whole, at, power) = (whole * 10u64.pow(16) + decimals, at + 1 + count, -16);
        // Up to four more may follow. A test for that would often be mispredicted.
        let (value, count) = four_digits(*text[at..].first_chunk()?);
        whole = whole.checked_mul([1, 10, 100, 1_000, 10_000][count])?.checked_add(value)?;
        (at, power) = (at + count, power - count as i32);
    }
    // Fortran writes D for E. The caller finds any further digit where the cell should end.
    if matches!(text[at] | 0x20, b'd' | b'e') {
        let sign = matches!(text[at + 1], b'+' | b'-').then(|| 44 - i32::from(text[at + 1]))?;
        (at, power) = (at + 4, power + sign * (10 * digit(at + 2)? + digit(at + 3)?) as i32);
    }
    let bits = nearest(whole, power)? | u64::from(negative) << 63;
    Some((f64::from_bits(bits), usize::from(negative) + at))
}

/// The place of the first `delimiter`, or byte up to a quote or outside ASCII.
#[inline(always)]
pub(super) fn bare_length(text: &[u8; 32], delimiter: u8) -> Option<usize> {
    // SAFETY: every x86-64 has SSE2, and each load is from sixteen bytes or more.
    let ends = |half: &[u8]| unsafe {
        let bytes = _mm_loadu_si128(half.as_ptr().cast());
        let low = _mm_cmplt_epi8(bytes, _mm_set1_epi8(b'"' as i8 + 1));
        _mm_movemask_epi8(_mm_or_si128(low, _mm_cmpeq_epi8(bytes, _mm_set1_epi8(delimiter as i8))))
    };
    let mask = ends(text) | ends(&text[16..]) << 16;
    (mask != 0).then(|| mask.trailing_zeros() as usize)
}

/// The first digits of `text`, filled up to sixteen with zeros, and how many they were.
#[inline(always)]
fn sixteen_decimals(text: &[u8; 16]) -> (u64, usize) {
    const MASKS: &[u8] = [[0x0f; 16], [0; 16]].as_flattened();
    // SAFETY: every x86-64 has SSE2, and each load is from sixteen bytes or more.
    let (eights, count) = unsafe {
        let bytes = _mm_loadu_si128(text.as_ptr().cast());
        // The addition makes the digits the ten least of the signed bytes.
        let others = _mm_cmpgt_epi8(_mm_add_epi8(bytes, _mm_set1_epi8(80)), _mm_set1_epi8(-119));
        let count = (_mm_movemask_epi8(others) | 1 << 16).trailing_zeros() as usize;
        let ones = _mm_and_si128(bytes, _mm_loadu_si128(MASKS[16 - count..].as_ptr().cast()));
        // Join neighbours into numbers of two digits, then of four, then of eight.
        let twos = _mm_srli_epi16(_mm_mullo_epi16(ones, _mm_set1_epi16(10 << 8 | 1)), 8);
        let fours = _mm_madd_epi16(twos, _mm_set1_epi32(1 << 16 | 100));
        let eights =
            _mm_madd_epi16(_mm_packs_epi32(fours, fours), _mm_set1_epi32(1 << 16 | 10_000));
        (_mm_cvtsi128_si64(eights) as u64, count)
    };
    ((eights & 0xffff_ffff) * 10u64.pow(8) + (eights >> 32), count)
}

/// The value of the first digits of `text`, and how many they are.
#[inline(always)]
fn four_digits(text: [u8; 4]) -> (u64, usize) {
    let word = u32::from_le_bytes(text) ^ 0x3030_3030;
    // A byte above 9 has its top bit set, or gets it. A carry reaches only the bytes after it.
    let count = (u64::from((word | word.wrapping_add(0x7676_7676)) & 0x8080_8080) | 1 << 32)
        .trailing_zeros()
        / 8;
    let ones = (u64::from(word) << (32 - 8 * count)) as u32;
    let twos = (ones.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff;
    (u64::from(twos.wrapping_mul(100 << 16 | 1) >> 16), count as usize)
}

/// The bits of the float64 nearest to `whole` × 10^`power`, by the first step of Eisel and Lemire.
#[inline(always)]
fn nearest(whole: u64, power: i32) -> Option<u64> {
    let (factor, exponent) = *POWERS.get(usize::try_from(power + MOST_POWER).ok()?)?;
    if whole == 0 {
        return Some(0);
    }
    let shift = whole.leading_zeros();
    // Cutting the factor and the product short costs under 1 each: the truth is in [top, top + 2).
    let top = ((u128::from(whole << shift) * u128::from(factor)) >> 64) as u64;
    let dropped = 10 + (top >> 63) as u32;
    let half = 1 << (dropped - 1);
    let tied = (top + 1) & (2 * half - 2) == half; // safety: text: a tie
    if tied {
        return None; // The middle between two floats may lie in there.
    }
    // The leading bit adds 1 to the exponent, and so does a carry out of the rounding.
    let biased = exponent + 64 - shift as i32 + dropped as i32 + 52 + 1022;
    Some(((biased as u64) << 52) + (top >> (dropped - 1)).div_ceil(2))
}

#[cfg(test)]
mod tests {
    use super::leading_number;
    use crate::random::SplitMix;

    /// Whether `text` is read whole. If so, it must be read as the standard library does.
    fn is_read(text: &str) -> bool {
        let line = format!("{text},{}", "7".repeat(32));
        let found = leading_number(line.as_bytes(), b'.').filter(|it| it.1 == text.len());
        let expected = text.parse().map(f64::to_bits).ok();
        found.inspect(|it| assert_eq!(Some(it.0.to_bits()), expected, "{text}")).is_some()
    }

    #[test]
    fn numbers_of_any_length_are_correctly_rounded() {
        let read = (0..1_000_000).filter(|&index| {
            let [bits, shape] = [1, 2].map(|seed| SplitMix(seed).at(index));
            let digits = format!("{:020}", bits >> (shape % 8));
            let (left, right) = digits.split_at(1 + (shape >> 8) as usize % 3);
            let right = &right[..(shape >> 12) as usize % (right.len() + 1)];
            let (sign, power) = (["", "-"][(shape >> 63) as usize], (shape >> 32) % 61);
            is_read(&format!("{sign}{left}.{right}e{:+03}", power as i64 - 12))
        });
        assert!(read.count() > 800_000);
    }

    #[test]
    fn the_middle_between_two_floats_is_never_guessed() {
        for index in 0..100_000 {
            // An odd number of 54 bits is such a middle, and so are its half and its quarter.
            let middle = SplitMix(3).at(index) >> 10 | 1 << 53 | 1;
            for (scale, places) in [(1, 0), (5, 1), (25, 2), (125, 3)] {
                for near in (middle * scale - 1..=middle * scale + 1).map(|it| it.to_string()) {
                    let power = near.len() - 1 - places;
                    is_read(&format!("{}.{}e+{power:02}", &near[..1], &near[1..]));
                }
            }
        }
    }

    #[test]
    fn edges() {
        for text in ["0", "-0.0", "1.", "0.5", "0.99999999999999999", "0.18446744073709551615"] {
            assert!(is_read(text), "{text}");
        }
        for text in ["", "-", ".", "1e", "1e+", "1.5:", "1.5/", "1.5é", "0.18446744073709551616"] {
            assert!(!is_read(text), "{text}");
        }
    }
}
