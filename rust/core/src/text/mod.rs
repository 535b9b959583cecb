//! Delimited text to numbers.
//!
//! Only plain lines are read here. Every other line is handed back as *odd*, and the caller decides
//! whether it is a row, a comment or an error. So a line may be called odd needlessly, but a plain
//! one must mean here what it means to the caller's `Dialect`.

mod cells;
#[cfg(target_arch = "x86_64")]
mod decimal;
pub mod digits;
pub mod spelling;

use std::ops::Range;

pub use cells::Dialect;

/// What the lines of one table look like.
pub struct Grammar {
    dialect: Dialect,
    /// For each column, whether its number is wanted.
    is_number: Vec<bool>,
    /// The fewest cells that a row may have.
    least: usize,
    numbers: Vec<usize>,
    texts: Vec<usize>,
    header: Vec<u8>,
}

/// A column of text, laid out as Arrow does: cell i is `bytes[offsets[i]..offsets[i + 1]]`.
#[derive(Clone)]
pub struct Texts {
    pub offsets: Vec<i64>,
    pub bytes: Vec<u8>,
}

/// A block of lines. They count from 0, and empty ones are neither plain nor odd.
pub struct Lines {
    pub count: usize,
    /// The plain lines, their numbers row by row, and their columns of text.
    pub plain: Vec<i64>,
    pub numbers: Vec<f64>,
    pub texts: Vec<Texts>,
    /// The odd lines, each with its place in the block.
    pub odd: Vec<(usize, Range<usize>)>,
}

impl Grammar {
    /// Rows have `least` cells or more, and only blank ones past `width`. `numbers` and `texts` are
    /// the columns that are wanted; None if one of them lies past `least`, or is in both.
    pub fn new(
        dialect: Dialect,
        (least, width): (usize, usize),
        numbers: Vec<usize>,
        texts: Vec<usize>,
        header: &[u8],
    ) -> Option<Self> {
        let outside = numbers.iter().chain(&texts).any(|&column| column >= least);
        if least > width || outside || texts.iter().any(|column| numbers.contains(column)) {
            return None;
        }
        let mut is_number = vec![false; width];
        numbers.iter().for_each(|&column| is_number[column] = true);
        Some(Self { dialect, is_number, least, numbers, texts, header: ascii(header).collect() })
    }

    /// Reads whole lines, which end in `\n`, `\r\n` or `\r`. The last may lack its end.
    pub fn parse(&self, block: &[u8]) -> Lines {
        let texts = vec![Texts { offsets: vec![0], bytes: Vec::new() }; self.texts.len()];
        // Room for cells of eight bytes, so that the numbers are seldom moved.
        let numbers = Vec::with_capacity(block.len() / 8);
        let mut found = Lines { count: 0, plain: Vec::new(), numbers, texts, odd: Vec::new() };
        let width = self.is_number.len();
        let (mut values, mut cells) = (vec![0.0; width], vec![&block[..0]; width]);
        let mut start = 0;
        while start < block.len() {
            let rest = &block[start..];
            let bare = self.bare_line(rest, &mut values, &mut cells);
            let end = bare.or_else(|| memchr::memchr2(b'\n', b'\r', rest));
            let (line, ending) = rest.split_at(end.unwrap_or(rest.len()));
            if bare.is_some() || self.is_plain(rest, line.len(), &mut values, &mut cells) {
                found.plain.push(found.count as i64);
                found.numbers.extend(self.numbers.iter().map(|&column| values[column]));
                for (texts, &column) in found.texts.iter_mut().zip(&self.texts) {
                    texts.bytes.extend(cells[column]);
                    texts.offsets.push(texts.bytes.len() as i64);
                }
            } else if !line.is_empty() {
                found.odd.push((found.count, start..start + line.len()));
            }
            found.count += 1;
            start += line.len() + if ending.starts_with(b"\r\n") { 2 } else { 1 };
        }
        found
    }

    /// The length of the line with which `text` starts, if it is plain and its cells are short,
    /// without quotes or padding. If so, `values` and `cells` are now its own.
    ///
    /// Each cell's end is found before its number is, so that the work on cells can overlap.
    #[inline(always)]
    fn bare_line<'a>(
        &self,
        text: &'a [u8],
        values: &mut [f64],
        cells: &mut [&'a [u8]],
    ) -> Option<usize> {
        let (dialect, mut rest) = (&self.dialect, text);
        if !(text[0].is_ascii_alphanumeric() || matches!(text, [b'-', b'0'..=b'9', ..])) {
            return None;
        }
        for (column, &is_number) in self.is_number.iter().enumerate() {
            let (cell, tail) = dialect.bare_cell(rest)?;
            if is_number {
                values[column] = dialect.number(cell, rest)?.0;
            } else {
                cells[column] = cell;
            }
            if column + 1 == self.is_number.len() {
                let line = &text[..text.len() - tail.len()];
                return (matches!(tail[0], b'\n' | b'\r') && line != self.header)
                    .then_some(line.len());
            }
            rest = tail.strip_prefix(&[dialect.delimiter])?;
        }
        None
    }

    /// Whether the line `text[..end]` is plain. If so, `values` and `cells` are now its own.
    fn is_plain<'a>(
        &self,
        text: &'a [u8],
        end: usize,
        values: &mut [f64],
        cells: &mut [&'a [u8]],
    ) -> bool {
        let line = &text[..end];
        // A comment, an empty row or a header may have numbers, or blanks, just where they count.
        let first = line.iter().position(|&byte| byte.is_ascii_graphic() && byte != b'"');
        first.is_some_and(|at| !matches!(line[at..], [b'#' | b'%' | b'`', ..] | [b'/', b'/', ..]))
            && !line.starts_with("\u{feff}".as_bytes())
            && line.iter().any(u8::is_ascii_alphanumeric)
            && !ascii(line).eq(self.header.iter().copied())
            && self.split(text, end, values, cells).is_some_and(|count| count >= self.least)
            // A quote inside a cell may be written twice.
            && self.texts.iter().all(|&column| !cells[column].contains(&b'"'))
    }

    /// Fills in the values and cells of the line `text[..end]`, and returns how many it has.
    fn split<'a>(
        &self,
        text: &'a [u8],
        end: usize,
        values: &mut [f64],
        cells: &mut [&'a [u8]],
    ) -> Option<usize> {
        let (dialect, extent) = (&self.dialect, self.dialect.extent(&text[..end]));
        let (end, mut rest, mut count) = (extent.end, Some(&text[extent]), 0);
        while let Some(line) = rest {
            match self.is_number.get(count) {
                Some(true) => {
                    (values[count], rest) = dialect.number(line, &text[end - line.len()..])?;
                }
                Some(false) => (cells[count], rest) = dialect.cell(line)?,
                None => (_, rest) = dialect.cell(line).filter(|(cell, _)| cell.is_empty())?,
            }
            count += 1;
        }
        Some(count)
    }
}

/// What stays the same in every code page.
fn ascii(line: &[u8]) -> impl Iterator<Item = u8> {
    line.iter().copied().filter(u8::is_ascii)
}
