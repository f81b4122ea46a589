//! Puts a block's rows together again from columns. [`super`] gives the format.
//!
//! Each step gives `None` if the input is malformed. Work and memory are in proportion to the size
//! of the content, whatever the input claims.

use super::buffers::Buffers;
use super::cpu::Cpu;
use super::layout::{Layout, MAX_GROUP_ROWS, PREFIX_BYTES, Slot, put_word, short_value};
use super::numbers::{NumberReader, look_up};
use super::tags;

#[derive(Default)]
pub(super) struct Decoder {
    pub(super) cpu: Cpu,
    buffers: Buffers,
    group: Group,
}

/// What is known so far of the rows of one group.
#[derive(Default)]
struct Group {
    /// For each row, where it starts, after its length.
    starts: Vec<usize>,
    /// For each row, how many of its bytes are accounted for.
    lengths: Vec<usize>,
    /// The words of null bits, as columns.
    nulls: Vec<u64>,
    /// The fields that have slots, from last to first.
    slotted: Vec<(usize, Slot)>,
    /// For each of those, a column of `place in the text << 32 | length + 1`. A null has length -1.
    values: Vec<u64>,
}

/// The text section, and how much of it has been handed out.
struct Text<'a> {
    bytes: &'a [u8],
    taken: usize,
}

impl Text<'_> {
    fn take(&mut self, length: u64) -> Option<usize> {
        let at = self.taken;
        (length <= (self.bytes.len() - at) as u64).then(|| {
            self.taken += length as usize;
            at
        })
    }
}

impl Decoder {
    /// Fills all of `out`.
    pub(super) fn join(&mut self, numbers: &[u8], text: &[u8], out: &mut [u8]) -> Option<()> {
        let mut numbers = NumberReader {
            input: numbers,
            cpu: self.cpu,
            buffers: &mut self.buffers,
        };
        let fields = numbers.count(out.len())?;
        let head = numbers.count(text.len().min(out.len()))?;
        out[..head].copy_from_slice(&text[..head]);
        let mut text = Text {
            bytes: text,
            taken: head,
        };
        let mut rest = &mut out[head..];
        while !numbers.input.is_empty() {
            let bytes = (self.group).read(&mut numbers, &mut text, Layout { fields }, rest)?;
            rest = &mut rest[bytes..];
        }
        let tail = &text.bytes[text.taken..];
        (tail.len() == rest.len()).then(|| rest.copy_from_slice(tail))
    }
}

impl Group {
    /// Writes the next group's rows to the front of `out`, and returns their size.
    fn read(
        &mut self,
        numbers: &mut NumberReader,
        text: &mut Text,
        layout: Layout,
        out: &mut [u8],
    ) -> Option<usize> {
        let room = out.len() / (PREFIX_BYTES + layout.fixed_bytes());
        let rows = numbers
            .count(room.min(MAX_GROUP_ROWS))
            .filter(|&rows| rows > 0)?;
        self.lengths.clear();
        self.lengths.resize(rows, layout.fixed_bytes());
        self.nulls.clear();
        self.nulls.resize(layout.null_words() * rows, 0);

        let mut column = numbers.buffers.take(rows);
        self.read_slotted_fields(numbers, text, layout)?;
        numbers.column(&mut column)?;
        let bytes = self.place(layout, &column, text, out)?;
        self.write_slots(layout, text.bytes, out);
        for field in 0..layout.fields {
            if self.slotted.pop_if(|next| next.0 == field).is_none() {
                self.read_plain_field(numbers, field, &mut column)?;
                scatter(&column, &self.starts, layout.word_of(field), out);
            }
        }
        for (word, folded) in self.nulls.chunks(rows).enumerate() {
            numbers.column(&mut column)?;
            (column.iter_mut().zip(folded)).for_each(|(nulls, folded)| *nulls |= folded);
            scatter(&column, &self.starts, 8 * word, out);
        }
        for (&start, &length) in self.starts.iter().zip(&self.lengths) {
            out[start - PREFIX_BYTES..start].copy_from_slice(&(length as u32).to_be_bytes());
        }
        numbers.buffers.give_back([column]);
        Some(bytes)
    }

    fn read_slotted_fields(
        &mut self,
        numbers: &mut NumberReader,
        text: &mut Text,
        layout: Layout,
    ) -> Option<()> {
        let (rows, mut fields_left) = (self.lengths.len(), layout.fields);
        self.slotted.clear();
        while let tag = numbers.byte()?
            && tag != tags::END_OF_SLOTS
        {
            let slot = match tag & !tags::REPEATED {
                tags::SLOTS => Slot::Padded,
                tag if tag == tags::SLOTS | tags::RESERVED => Slot::Reserved,
                _ => return None,
            };
            let field = numbers.count(fields_left.checked_sub(1)?)?;
            fields_left = field;
            let start = self.slotted.len() * rows;
            self.values.resize(self.values.len().max(start + rows), 0);
            let values = &mut self.values[start..start + rows];
            if tag & tags::REPEATED == 0 {
                read_values(numbers, text, values)?;
            } else {
                let count = numbers.count(rows)?;
                let mut entries = numbers.buffers.take(count);
                read_values(numbers, text, &mut entries)?;
                numbers.column(values)?;
                look_up(&entries, values)?;
                numbers.buffers.give_back([entries]);
            }
            let nulls = &mut self.nulls[field / 64 * rows..][..rows];
            for ((length, nulls), &value) in self.lengths.iter_mut().zip(nulls).zip(&*values) {
                let code = value as u32 as usize;
                *nulls |= u64::from(code == 0) << (field % 64);
                *length += code.checked_sub(1).map_or(0, |length| slot.bytes(length));
            }
            self.slotted.push((field, slot));
        }
        Some(())
    }

    /// Finds where each row starts, copies its leftovers there, and returns where the rows end.
    fn place(
        &mut self,
        layout: Layout,
        leftovers: &[u64],
        text: &mut Text,
        out: &mut [u8],
    ) -> Option<usize> {
        let mut at = 0;
        self.starts.resize(self.lengths.len(), 0);
        let rows = self.starts.iter_mut().zip(&mut self.lengths);
        for ((start, length), &leftover) in rows.zip(leftovers) {
            *start = at + PREFIX_BYTES;
            at = *start + *length;
            *length = layout.fixed_bytes();
            if leftover > 0 {
                let bytes = &text.bytes[text.take(leftover)?..text.taken];
                let place = out.get_mut(*start + *length..)?.get_mut(..bytes.len())?;
                place.copy_from_slice(bytes);
                *length += bytes.len();
                at += bytes.len();
            }
        }
        (at <= out.len()).then_some(at)
    }

    /// A short value is stored as 16 bytes, which may be 8 more than its slot has. Those belong to a
    /// later slot, the next row's length and null bits, or the tail, all of which are written later.
    fn write_slots(&mut self, layout: Layout, text: &[u8], out: &mut [u8]) {
        let rows = self.starts.len();
        for (number, &(field, slot)) in self.slotted.iter().enumerate().rev() {
            let (values, word_offset) = (&self.values[number * rows..], layout.word_of(field));
            for ((&start, offset), &value) in self.starts.iter().zip(&mut self.lengths).zip(values)
            {
                let Some(length) = (value as u32 as usize).checked_sub(1) else {
                    put_word(out, start + word_offset, 0);
                    continue;
                };
                put_word(out, start + word_offset, (*offset << 32 | length) as u64);
                let (from, to, bytes) =
                    ((value >> 32) as usize, start + *offset, slot.bytes(length));
                *offset += bytes;
                if let Some(short) = short_value(text, from, length)
                    && let Some(place) = out[to..].first_chunk_mut()
                    && bytes > 0
                {
                    *place = short.to_le_bytes();
                } else if length > 16 {
                    put_word(out, to + bytes - 8, 0);
                    out[to..to + length].copy_from_slice(&text[from..from + length]);
                } else {
                    out[to..to + bytes].fill(0);
                    out[to..to + length].copy_from_slice(&text[from..from + length]);
                }
            }
        }
    }

    fn read_plain_field(
        &mut self,
        numbers: &mut NumberReader,
        field: usize,
        words: &mut [u64],
    ) -> Option<()> {
        let are_ints = numbers.skip(tags::INTS);
        let sentinel = match numbers.skip(tags::NULLS) {
            true => Some(numbers.signed()?),
            false => None,
        };
        numbers.column(words)?;
        if let Some(sentinel) = sentinel {
            let nulls = &mut self.nulls[field / 64 * words.len()..];
            numbers.cpu.run(
                #[inline(always)]
                || unfold_nulls(words, nulls, 1 << (field % 64), sentinel),
            );
        }
        if are_ints {
            (words.iter_mut()).for_each(|word| *word &= u64::from(u32::MAX));
        }
        Some(())
    }
}

/// Reads a column of lengths plus one, and adds each value's place in the text.
fn read_values(numbers: &mut NumberReader, text: &mut Text, values: &mut [u64]) -> Option<()> {
    numbers.column(values)?;
    for value in values {
        *value |= (text.take(value.saturating_sub(1))? as u64) << 32;
    }
    Some(())
}

#[inline(always)]
fn unfold_nulls(words: &mut [u64], nulls: &mut [u64], bit: u64, sentinel: u64) {
    for (word, nulls) in words.iter_mut().zip(nulls) {
        let if_null = u64::from(*word == sentinel).wrapping_neg();
        *word &= !if_null;
        *nulls |= if_null & bit;
    }
}

fn scatter(words: &[u64], starts: &[usize], offset: usize, out: &mut [u8]) {
    for (&word, &start) in words.iter().zip(starts) {
        put_word(out, start + offset, word);
    }
}
