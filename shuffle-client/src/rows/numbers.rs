//! A column of 64-bit numbers, in whichever form is the smallest.
//!
//! ```text
//! column := width (0 to 56, or 64), signed base, packed bits
//!         | RUNS, count, column of lengths, column of values
//!         | DELTAS, signed first, column of the steps after it
//!         | DICTIONARY, count, column of entries, column of codes
//! ```
//!
//! Tags are bytes, and counts are varints. Whoever reads a column knows its length.

use faro_proto::varint;

use super::bits::{pack, unpack, width_for};
use super::buffers::Buffers;
use super::cpu::Cpu;
use super::dictionary::{Dictionary, estimate_distinct};

const RUNS: u8 = 65;
const DELTAS: u8 = 66;
const DICTIONARY: u8 = 67;

/// The writer nests no deeper than the values of runs as a dictionary or steps, and those packed.
const MAX_DEPTH: usize = 3;

/// About what a nested form costs for its tags, counts and bases.
const NESTING_BITS: usize = 32;

/// A dictionary of fewer values does not pay for the time that it takes to look for one.
const MIN_DICTIONARY_VALUES: usize = 16;

/// The least and the greatest of some numbers, taken as signed.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub(super) least: i64,
    pub(super) greatest: i64,
}

impl Span {
    pub(super) const EMPTY: Self = Self {
        least: i64::MAX,
        greatest: i64::MIN,
    };

    #[inline(always)]
    pub(super) fn add(&mut self, number: u64) {
        self.least = self.least.min(number as i64);
        self.greatest = self.greatest.max(number as i64);
    }

    pub(super) fn width(self) -> usize {
        width_for(self.greatest.abs_diff(self.least))
    }
}

struct Summary {
    values: Span,
    steps: Span,
    runs: usize,
}

impl Summary {
    #[inline(always)]
    fn of(numbers: &[u64]) -> Self {
        let (mut values, mut steps, mut runs) = (Span::EMPTY, Span::EMPTY, 1);
        values.add(numbers[0]);
        for (&before, &number) in numbers.iter().zip(&numbers[1..]) {
            values.add(number);
            steps.add(number.wrapping_sub(before));
            runs += usize::from(number != before);
        }
        Self {
            values,
            steps,
            runs,
        }
    }
}

#[derive(Default)]
pub(super) struct NumberWriter {
    pub(super) out: Vec<u8>,
    pub(super) cpu: Cpu,
    pub(super) buffers: Buffers,
    pub(super) dictionary: Dictionary,
}

impl NumberWriter {
    /// Appends a column, which must not be empty.
    pub(super) fn put(&mut self, numbers: &[u64]) {
        self.put_best(numbers, false);
    }

    /// The same for a dictionary's codes, which would gain nothing from another.
    pub(super) fn put_codes(&mut self, codes: &[u64]) {
        self.put_best(codes, true);
    }

    pub(super) fn put_count(&mut self, count: usize) {
        varint::put(&mut self.out, count as u64);
    }

    pub(super) fn put_signed(&mut self, number: i64) {
        varint::put(&mut self.out, (number << 1 ^ number >> 63) as u64);
    }

    /// A nested form is slower, so it must save at least an eighth.
    fn put_best(&mut self, numbers: &[u64], are_codes: bool) {
        let summary = self.cpu.run(
            #[inline(always)]
            || Summary::of(numbers),
        );
        let (count, runs, width) = (numbers.len(), summary.runs, summary.values.width());
        let pays = |bits: usize, instead_of: usize| bits + NESTING_BITS < instead_of / 8 * 7;
        let has_deltas = pays(count * summary.steps.width(), count * width);
        let flat_width = match has_deltas {
            true => summary.steps.width(),
            false => width,
        };
        let flat_bits = count * flat_width;
        let length_width = width_for((count / runs) as u64) + 1;
        if pays(runs * (flat_width + length_width), flat_bits) {
            return self.put_runs(numbers, runs, are_codes);
        }
        let dictionary_pays = |entries: usize| {
            let code_width = width_for(entries.saturating_sub(1) as u64);
            pays(entries * width + count * code_width, flat_bits)
        };
        if !are_codes
            && count >= MIN_DICTIONARY_VALUES
            && dictionary_pays(count.min(8))
            && dictionary_pays(estimate_distinct(self.cpu, numbers))
            && self.try_dictionary(numbers, summary.values, dictionary_pays)
        {
            return;
        }
        match has_deltas {
            true => self.put_deltas(numbers, summary.steps),
            false => self.put_packed(numbers, summary.values),
        }
    }

    fn put_packed(&mut self, numbers: &[u64], span: Span) {
        let width = span.width();
        let base = if width == 64 { 0 } else { span.least };
        self.out.push(width as u8);
        self.put_signed(base);
        let out = &mut self.out;
        self.cpu.run(
            #[inline(always)]
            || pack(numbers, base as u64, width, out),
        );
    }

    fn put_deltas(&mut self, numbers: &[u64], span: Span) {
        let mut steps = self.buffers.take(numbers.len() - 1);
        for (step, pair) in steps.iter_mut().zip(numbers.windows(2)) {
            *step = pair[1].wrapping_sub(pair[0]);
        }
        self.out.push(DELTAS);
        self.put_signed(numbers[0] as i64);
        self.put_packed(&steps, span);
        self.buffers.give_back([steps]);
    }

    fn put_runs(&mut self, numbers: &[u64], runs: usize, are_codes: bool) {
        let (mut lengths, mut values) = (self.buffers.take(runs), self.buffers.take(runs));
        // Every number moves its run's end, so there is no branch to mispredict.
        let (mut run, mut before) = (0, numbers[0]);
        for (end, &number) in (1..).zip(numbers) {
            run += usize::from(number != before);
            (lengths[run], before) = (end, number);
        }
        let (mut start, mut span) = (0, Span::EMPTY);
        for (length, value) in lengths.iter_mut().zip(&mut values) {
            *value = numbers[start as usize];
            *length -= start;
            start += *length;
            span.add(*length);
        }
        self.out.push(RUNS);
        self.put_count(runs);
        self.put_packed(&lengths, span);
        self.put_best(&values, are_codes);
        self.buffers.give_back([lengths, values]);
    }

    fn try_dictionary(
        &mut self,
        numbers: &[u64],
        span: Span,
        pays: impl Fn(usize) -> bool,
    ) -> bool {
        let mut codes = self.buffers.take(numbers.len());
        let is_built = (self.dictionary).build(numbers, numbers.len() * 3 / 4, &mut codes);
        let entries = std::mem::take(&mut self.dictionary.entries);
        let is_used = is_built && pays(entries.len());
        if is_used {
            self.out.push(DICTIONARY);
            self.put_count(entries.len());
            self.put_packed(&entries, span);
            let greatest = entries.len() as i64 - 1;
            self.put_packed(&codes, Span { least: 0, greatest });
        }
        self.dictionary.entries = entries;
        self.buffers.give_back([codes]);
        is_used
    }
}

/// Each call gives `None` if the input is malformed.
pub(super) struct NumberReader<'a> {
    pub(super) input: &'a [u8],
    pub(super) cpu: Cpu,
    pub(super) buffers: &'a mut Buffers,
}

impl NumberReader<'_> {
    pub(super) fn byte(&mut self) -> Option<u8> {
        self.input.split_off_first().copied()
    }

    /// Takes the next byte if it is `tag`, and says whether it was.
    pub(super) fn skip(&mut self, tag: u8) -> bool {
        let rest = self.input.strip_prefix(&[tag]);
        rest.map(|rest| self.input = rest).is_some()
    }

    pub(super) fn count(&mut self, at_most: usize) -> Option<usize> {
        let count = varint::get_u32(&mut self.input).ok()? as usize;
        (count <= at_most).then_some(count)
    }

    pub(super) fn signed(&mut self) -> Option<u64> {
        let zigzag = varint::get(&mut self.input).ok()?;
        Some(zigzag >> 1 ^ (zigzag & 1).wrapping_neg())
    }

    /// Fills `numbers` with the next column.
    pub(super) fn column(&mut self, numbers: &mut [u64]) -> Option<()> {
        self.nested(numbers, MAX_DEPTH)
    }

    fn nested(&mut self, numbers: &mut [u64], depth: usize) -> Option<()> {
        let depth = depth.checked_sub(1)?;
        match self.byte()? {
            RUNS => self.runs(numbers, depth),
            DELTAS => {
                let (first, steps) = numbers.split_first_mut()?;
                let mut sum = self.signed()?;
                *first = sum;
                self.nested(steps, depth)?;
                for step in steps {
                    sum = sum.wrapping_add(*step);
                    *step = sum;
                }
                Some(())
            }
            DICTIONARY => {
                let count = self.count(numbers.len())?;
                let mut entries = self.buffers.take(count);
                self.nested(&mut entries, depth)?;
                self.nested(numbers, depth)?;
                look_up(&entries, numbers)?;
                self.buffers.give_back([entries]);
                Some(())
            }
            width => {
                let (base, input) = (self.signed()?, &mut self.input);
                self.cpu.run(
                    #[inline(always)]
                    || unpack(input, base, width.into(), numbers),
                )
            }
        }
    }

    fn runs(&mut self, numbers: &mut [u64], depth: usize) -> Option<()> {
        let runs = self.count(numbers.len())?;
        let (mut lengths, mut values) = (self.buffers.take(runs), self.buffers.take(runs));
        self.nested(&mut lengths, depth)?;
        self.nested(&mut values, depth)?;
        let expanded = self.cpu.run(
            #[inline(always)]
            || expand(&lengths, &values, numbers),
        );
        self.buffers.give_back([lengths, values]);
        expanded
    }
}

/// Replaces each code by its entry.
pub(super) fn look_up(entries: &[u64], codes: &mut [u64]) -> Option<()> {
    for code in codes {
        *code = *entries.get(usize::try_from(*code).ok()?)?;
    }
    Some(())
}

#[inline(always)]
fn expand(lengths: &[u64], values: &[u64], mut numbers: &mut [u64]) -> Option<()> {
    for (&length, &value) in lengths.iter().zip(values) {
        let length = usize::try_from(length).ok()?;
        // A loop of varying length would be mispredicted. The next run overwrites the excess.
        match numbers.first_chunk_mut::<16>() {
            Some(some) if length <= 16 => some.fill(value),
            _ => numbers.get_mut(..length)?.fill(value),
        }
        numbers = &mut numbers[length..];
    }
    numbers.is_empty().then_some(())
}
