//! Splits a block's rows into columns. [`super`] gives the format.

use xxhash_rust::xxh3::xxh3_64;

use super::dictionary::estimate_distinct;
use super::layout::{Layout, MAX_GROUP_ROWS, PREFIX_BYTES, Slot, short_value, word_at};
use super::numbers::{NumberWriter, Span};
use super::tags;

/// Rows are read once for each column, so a group should stay in a core's cache.
const GROUP_BYTES: usize = 256 << 10;

/// One block as columns, before the user's codec has seen them.
#[derive(Default)]
pub(super) struct Encoder {
    pub(super) numbers: NumberWriter,
    pub(super) text: Vec<u8>,
    /// For each row of the group, where it starts in the block, after its length.
    starts: Vec<usize>,
    /// For each row, the offset from which its slots have been taken. They go from last to first.
    ends: Vec<u64>,
    /// The words of null bits, as columns, less the bits that their fields' columns carry.
    nulls: Vec<u64>,
    /// For each of those columns, the bits that any row had set.
    any_nulls: Vec<u64>,
    /// The fields that have slots, from last to first.
    slotted: Vec<usize>,
}

impl Encoder {
    /// Fills `numbers` and `text`, and returns where the rows end, if a whole one starts at `head`.
    pub(super) fn split(&mut self, content: &[u8], head: usize, layout: Layout) -> Option<usize> {
        self.numbers.out.clear();
        self.numbers.put_count(layout.fields);
        self.numbers.put_count(head);
        self.text.clear();
        self.text.extend(&content[..head]);
        let mut tail = head;
        while let Some(end) = self.find_group(content, tail, layout) {
            self.put_group(content, layout);
            tail = end;
        }
        (tail > head).then(|| {
            self.text.extend(&content[tail..]);
            tail
        })
    }

    fn put_group(&mut self, content: &[u8], layout: Layout) {
        let rows = self.starts.len();
        self.numbers.put_count(rows);
        self.nulls.resize(layout.null_words() * rows, 0);
        self.any_nulls.clear();
        for (word, column) in self.nulls.chunks_mut(rows).enumerate() {
            (self.any_nulls).push(gather(content, &self.starts, 8 * word, column));
        }
        let mut column = self.numbers.buffers.take(rows);
        self.put_slotted_fields(content, layout, &mut column);
        self.put_leftovers(content, layout, &mut column);
        for field in 0..layout.fields {
            if self.slotted.pop_if(|next| *next == field).is_none() {
                let any_bits = gather(content, &self.starts, layout.word_of(field), &mut column);
                self.put_plain_field(field, any_bits, &mut column);
            }
        }
        for column in self.nulls.chunks(rows) {
            self.numbers.put(column);
        }
        self.numbers.buffers.give_back([column]);
    }

    /// Lists the whole rows of the group that starts at `start`, and returns its end, if it has any.
    fn find_group(&mut self, content: &[u8], start: usize, layout: Layout) -> Option<usize> {
        let mut at = start;
        self.starts.clear();
        self.ends.clear();
        while at - start < GROUP_BYTES
            && self.starts.len() < MAX_GROUP_ROWS
            && let Some((prefix, rest)) = content[at..].split_first_chunk::<PREFIX_BYTES>()
            && let length = u32::from_be_bytes(*prefix) as usize
            && (layout.fixed_bytes()..=rest.len()).contains(&length)
        {
            self.starts.push(at + PREFIX_BYTES);
            self.ends.push(length as u64);
            at += PREFIX_BYTES + length;
        }
        (at > start).then_some(at)
    }

    /// There is no schema. A field has slots if its words point at the ends of all rows.
    fn put_slotted_fields(&mut self, content: &[u8], layout: Layout, column: &mut [u64]) {
        let fixed_bytes = layout.fixed_bytes() as u64;
        let mut has_slots_left = self.ends.iter().any(|&end| end > fixed_bytes);
        for field in (0..layout.fields).rev() {
            if !has_slots_left {
                break;
            }
            let fits = |slot: &Slot| self.takes_slots(content, layout, field, *slot, column);
            let Some(slot) = [Slot::Padded, Slot::Reserved].into_iter().find(fits) else {
                continue;
            };
            let (rows, bit) = (column.len(), 1 << (field % 64));
            let nulls = &mut self.nulls[field / 64 * rows..][..rows];
            has_slots_left = false;
            for ((end, nulls), &word) in self.ends.iter_mut().zip(nulls).zip(&*column) {
                *nulls &= if word == 0 { !bit } else { !0 };
                *end = if word == 0 { *end } else { word >> 32 };
                has_slots_left |= *end > fixed_bytes;
            }
            self.slotted.push(field);
            self.put_slots(content, field, slot, column);
        }
        self.numbers.out.push(tags::END_OF_SLOTS);
    }

    /// Whether each row's `field` is a plain null, or has the row's last slot, padded with zeros.
    /// If so, `words` holds the field's words.
    fn takes_slots(
        &self,
        content: &[u8],
        layout: Layout,
        field: usize,
        slot: Slot,
        words: &mut [u64],
    ) -> bool {
        let (rows, word_offset) = (words.len(), layout.word_of(field));
        let nulls = &self.nulls[field / 64 * rows..][..rows];
        let mut any_bits = 0;
        let rows = self.starts.iter().zip(&self.ends).zip(nulls);
        for (((&start, &end), nulls), word) in rows.zip(words) {
            *word = word_at(content, start + word_offset);
            any_bits |= *word;
            let (offset, length) = ((*word >> 32) as usize, *word as u32 as usize);
            let fits = match *word {
                0 => nulls >> (field % 64) & 1 == 1,
                _ => {
                    offset >= layout.fixed_bytes()
                        && offset + slot.bytes(length) == end as usize
                        && ends_in_zeros(content, start + end as usize, slot.bytes(length) - length)
                }
            };
            if !fits {
                return false;
            }
        }
        any_bits != 0
    }

    fn put_slots(&mut self, content: &[u8], field: usize, slot: Slot, words: &mut [u64]) {
        let mut codes = self.numbers.buffers.take(words.len());
        let has_dictionary = self.find_repeats(content, words, &mut codes);
        let tag = match slot {
            Slot::Padded => tags::SLOTS,
            Slot::Reserved => tags::SLOTS | tags::RESERVED,
        };
        (self.numbers.out).push(tag | if has_dictionary { tags::REPEATED } else { 0 });
        self.numbers.put_count(field);
        let mut values = words.len();
        if has_dictionary {
            values = self.numbers.dictionary.firsts.len();
            self.numbers.put_count(values);
        }
        for value in 0..values {
            let row = match has_dictionary {
                true => self.numbers.dictionary.firsts[value],
                false => value,
            };
            let (at, length) = locate(self.starts[row], words[row]);
            append(&mut self.text, content, at, length);
            words[value] = length as u64 + u64::from(words[row] != 0);
        }
        self.numbers.put(&words[..values]);
        if has_dictionary {
            self.numbers.put_codes(&codes);
        }
        self.numbers.buffers.give_back([codes]);
    }

    /// Gives equal values equal codes, if enough of them repeat.
    fn find_repeats(&mut self, content: &[u8], words: &[u64], codes: &mut [u64]) -> bool {
        let value = |row: usize| locate(self.starts[row], words[row]);
        let mut hashes = self.numbers.buffers.take(words.len());
        for (row, hash) in hashes.iter_mut().enumerate() {
            *hash = hash_of(content, value(row)) ^ u64::from(words[row] == 0);
        }
        let max_entries = words.len() * 3 / 4;
        let is_built = estimate_distinct(self.numbers.cpu, &hashes) <= max_entries
            && self.numbers.dictionary.build(&hashes, max_entries, codes);
        self.numbers.buffers.give_back([hashes]);
        // Two values may have one hash.
        is_built
            && codes.iter().enumerate().all(|(row, &code)| {
                let first = self.numbers.dictionary.firsts[code as usize];
                (words[row] == 0) == (words[first] == 0)
                    && are_equal(content, value(row), value(first))
            })
    }

    /// What lies between a row's words and the slots that were recognized. Mostly that is nothing.
    fn put_leftovers(&mut self, content: &[u8], layout: Layout, lengths: &mut [u64]) {
        let fixed_bytes = layout.fixed_bytes();
        for ((length, &start), &end) in lengths.iter_mut().zip(&self.starts).zip(&self.ends) {
            *length = end - fixed_bytes as u64;
            if *length > 0 {
                (self.text).extend(&content[start + fixed_bytes..start + end as usize]);
            }
        }
        self.numbers.put(lengths);
    }

    /// `any_bits` has the bits that any of `words` has.
    fn put_plain_field(&mut self, field: usize, any_bits: u64, words: &mut [u64]) {
        let (rows, bit, cpu) = (words.len(), 1 << (field % 64), self.numbers.cpu);
        let nulls = &mut self.nulls[field / 64 * rows..][..rows];
        // Spark leaves the upper half of an int's word zero, which puts -1 far from 0.
        let may_be_ints = any_bits >> 31 == 1;
        let has_nulls = self.any_nulls[field / 64] & bit != 0;
        if may_be_ints || has_nulls {
            let span_of = |words: &[u64], nulls: &[u64]| {
                cpu.run(
                    #[inline(always)]
                    || span_without_nulls(words, nulls, bit),
                )
            };
            let mut span = span_of(words, nulls);
            if may_be_ints && span.width() == 32 {
                (words.iter_mut()).for_each(|word| *word = i64::from(*word as i32) as u64);
                self.numbers.out.push(tags::INTS);
                span = span_of(words, nulls);
            }
            // A null's zero could be far from the values, so it becomes the number below them.
            let below = match span.least > span.greatest {
                true => Some(0),
                false => span.least.checked_sub(1),
            };
            if let Some(below) = below.filter(|_| has_nulls) {
                cpu.run(
                    #[inline(always)]
                    || fold_nulls(words, nulls, bit, below as u64),
                );
                self.numbers.out.push(tags::NULLS);
                self.numbers.put_signed(below);
            }
        }
        self.numbers.put(words);
    }
}

/// Copies the word at `offset` of each row, and returns the bits that any of them has.
fn gather(content: &[u8], starts: &[usize], offset: usize, words: &mut [u64]) -> u64 {
    let mut any_bits = 0;
    for (word, &start) in words.iter_mut().zip(starts) {
        *word = word_at(content, start + offset);
        any_bits |= *word;
    }
    any_bits
}

/// A null whose word is not zero counts as a value.
#[inline(always)]
fn is_null(word: u64, nulls: u64, bit: u64) -> bool {
    word | (!nulls & bit) == 0
}

#[inline(always)]
fn span_without_nulls(words: &[u64], nulls: &[u64], bit: u64) -> Span {
    let Span {
        mut least,
        mut greatest,
    } = Span::EMPTY;
    for (&word, &nulls) in words.iter().zip(nulls) {
        // A null's word is zero, so this turns it into a number that changes nothing.
        let if_null = -i64::from(is_null(word, nulls, bit));
        least = least.min(word as i64 | if_null & i64::MAX);
        greatest = greatest.max(word as i64 | if_null & i64::MIN);
    }
    Span { least, greatest }
}

#[inline(always)]
fn fold_nulls(words: &mut [u64], nulls: &mut [u64], bit: u64, sentinel: u64) {
    for (word, nulls) in words.iter_mut().zip(nulls) {
        let if_null = u64::from(is_null(*word, *nulls, bit)).wrapping_neg();
        *word |= if_null & sentinel;
        *nulls ^= if_null & bit;
    }
}

/// Where in the block a word of the row at `start` points, and to how many bytes.
#[inline(always)]
fn locate(start: usize, word: u64) -> (usize, usize) {
    (start + (word >> 32) as usize, word as u32 as usize)
}

/// Whether the `count` bytes before `end`, at most 16, are zero. A slot has a row's length and two
/// words before it.
#[inline(always)]
fn ends_in_zeros(content: &[u8], end: usize, count: usize) -> bool {
    let last = u128::from_le_bytes(*content[..end].last_chunk().expect("a row precedes it"));
    last.leading_zeros() as usize >= 8 * count
}

#[inline(always)]
fn hash_of(content: &[u8], (at, length): (usize, usize)) -> u64 {
    let mix = |a: u64, b: u64| {
        let product = u128::from(a ^ 0x243f_6a88_85a3_08d3) * u128::from(b ^ 0x9e37_79b9_7f4a_7c15);
        (product as u64 ^ (product >> 64) as u64).wrapping_add(2 * length as u64)
    };
    match short_value(content, at, length) {
        Some(value) => mix(value as u64, (value >> 64) as u64),
        None => xxh3_64(&content[at..at + length]),
    }
}

#[inline(always)]
fn are_equal(content: &[u8], (a, length): (usize, usize), (b, other): (usize, usize)) -> bool {
    length == other
        && match short_value(content, a, length).zip(short_value(content, b, length)) {
            Some((a, b)) => a == b,
            None => content[a..a + length] == content[b..b + length],
        }
}

/// Copying a fixed size and cutting it back is faster for short values than a call of `memcpy`.
#[inline(always)]
fn append(text: &mut Vec<u8>, content: &[u8], at: usize, length: usize) {
    let end = text.len() + length;
    match content[at..].first_chunk::<32>() {
        Some(some) if length <= some.len() => text.extend_from_slice(some),
        _ => text.extend_from_slice(&content[at..at + length]),
    }
    text.truncate(end);
}
