//! The first cell of a line, and the number in it. None stands for anything out of the ordinary.

use std::ops::Range;

/// The delimiter that stands for any run of spaces and tabs.
const SPACES: u8 = b' ';
/// Room for any number that is printed to be read back.
const LONGEST_NUMBER: usize = 64;

/// What follows the delimiter after a cell; None after the last cell.
type Rest<'a> = Option<&'a [u8]>;

pub struct Dialect {
    pub delimiter: u8,
    pub decimal: u8,
    /// The spellings of a missing number, which is read as NaN.
    pub blanks: Vec<Vec<u8>>,
}

impl Dialect {
    /// Where the first cell of a line starts, and where its last one ends.
    pub(super) fn extent(&self, line: &[u8]) -> Range<usize> {
        if self.delimiter != SPACES {
            return 0..line.len();
        }
        let line = line.trim_ascii_end();
        line.len() - line.trim_ascii_start().len()..line.len()
    }

    /// Splits `text` at the first delimiter, quote, space, line end or byte outside ASCII, if that
    /// is near its start. Spaces are no such delimiter.
    #[inline(always)]
    pub(super) fn bare_cell<'a>(&self, text: &'a [u8]) -> Option<(&'a [u8], &'a [u8])> {
        let window: &[u8; 32] = text.first_chunk().filter(|_| self.delimiter != SPACES)?;
        #[cfg(target_arch = "x86_64")]
        let length = super::decimal::bare_length(window, self.delimiter)?;
        #[cfg(not(target_arch = "x86_64"))]
        let length =
            window.iter().position(|&it| it == self.delimiter || it as i8 <= b'"' as i8)?;
        Some(text.split_at(length))
    }

    /// The first cell as a correctly rounded number. `onward` is `text` and all that follows it.
    #[inline(always)]
    #[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
    pub(super) fn number<'a>(&self, text: &'a [u8], onward: &[u8]) -> Option<(f64, Rest<'a>)> {
        #[cfg(target_arch = "x86_64")]
        if self.decimal != self.delimiter
            && let Some((value, length)) = super::decimal::leading_number(onward, self.decimal)
            && let Some(rest) = self.after(text.get(length..)?)
        {
            return Some((value, rest));
        }
        self.any_number(text)
    }

    #[inline(never)]
    fn any_number<'a>(&self, text: &'a [u8]) -> Option<(f64, Rest<'a>)> {
        // Nearly always, parsing the number finds the end of its cell too.
        if self.decimal == b'.'
            && let Ok((value, length)) = fast_float2::parse_partial(text)
            && let Some(rest) = self.after(&text[length..])
        {
            return Some((value, rest));
        }
        let (cell, rest) = self.cell(text)?;
        let blank = || self.blanks.iter().any(|blank| blank == cell).then_some(f64::NAN);
        Some((self.respelled(cell).or_else(blank)?, rest))
    }

    /// The first cell, without its quotes and padding.
    pub(super) fn cell<'a>(&self, text: &'a [u8]) -> Option<(&'a [u8], Rest<'a>)> {
        let spaced = self.delimiter == SPACES;
        let (cell, tail) = match without_spaces(text) {
            [b'"', inside @ ..] => {
                let mut end = memchr::memchr(b'"', inside)?;
                while inside.get(end + 1) == Some(&b'"') {
                    end += 2 + memchr::memchr(b'"', &inside[end + 2..])?;
                }
                let tail = &inside[end + 1..];
                (&inside[..end], if spaced { tail } else { without_spaces(tail) })
            }
            text => {
                let other = if spaced { b'\t' } else { self.delimiter };
                text.split_at(memchr::memchr2(self.delimiter, other, text).unwrap_or(text.len()))
            }
        };
        (!spaced || stays_whole(cell)).then_some((cell.trim_ascii(), self.after(tail)?))
    }

    /// Passes the delimiter with which `tail` must start, unless it is empty.
    #[inline(always)]
    fn after<'a>(&self, tail: &'a [u8]) -> Option<Rest<'a>> {
        match tail {
            [] => Some(None),
            [b' ' | b'\t', rest @ ..] if self.delimiter == SPACES => {
                Some(Some(rest.trim_ascii_start()))
            }
            [first, rest @ ..] => (*first == self.delimiter).then_some(Some(rest)),
        }
    }

    /// The number in a cell that may have a decimal comma, or Fortran's D for E.
    fn respelled(&self, cell: &[u8]) -> Option<f64> {
        let mut room = [0; LONGEST_NUMBER];
        let usual = room.get_mut(..cell.len())?;
        for (to, &byte) in usual.iter_mut().zip(cell) {
            *to = match byte {
                _ if byte == self.decimal => b'.',
                // Beside decimal commas, a point groups thousands.
                b'.' => b'?',
                b'd' | b'D' => b'e',
                _ => byte,
            };
        }
        fast_float2::parse(usual).ok()
    }
}

fn without_spaces(text: &[u8]) -> &[u8] {
    &text[text.iter().take_while(|&&byte| byte == b' ').count()..]
}

/// Whether a cell between spaces has no other white space, and no Fortran fields that touch.
fn stays_whole(cell: &[u8]) -> bool {
    let is_plain = |each: char| each == ' ' || !(each.is_whitespace() || each.is_control());
    let mut after_point = cell.iter().skip_while(|&&byte| byte != b'.');
    str::from_utf8(cell).is_ok_and(|text| text.chars().all(is_plain) && !text.contains("  "))
        && !cell.contains(&b'*')
        && !(after_point.any(|byte| b"+-".contains(byte)) && after_point.any(|&byte| byte == b'.'))
}
