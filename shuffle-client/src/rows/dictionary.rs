//! Numbers a column's distinct values, in the order in which they first appear.

use super::cpu::Cpu;

/// After this many collisions a value gets another entry, which bounds the time for any input.
const MAX_PROBES: usize = 8;

/// How many values are looked for to estimate the number of distinct ones.
const SAMPLES: usize = 4;

#[derive(Default)]
pub(super) struct Dictionary {
    /// A hash table of codes plus one, in which zero is a free place.
    table: Vec<u16>,
    /// By code, the value.
    pub(super) entries: Vec<u64>,
    /// By code, the position at which it first appears.
    pub(super) firsts: Vec<usize>,
}

impl Dictionary {
    /// Gives each value its code, unless that takes more than `max_entries`.
    pub(super) fn build(&mut self, values: &[u64], max_entries: usize, codes: &mut [u64]) -> bool {
        assert!(max_entries < u16::MAX.into(), "a group has fewer rows");
        let places = (4 * max_entries).next_power_of_two().max(2);
        let shift = u64::BITS - places.ilog2();
        self.table.clear();
        self.table.resize(places + MAX_PROBES, 0);
        self.entries.clear();
        self.firsts.clear();
        'values: for (position, (&value, code)) in values.iter().zip(codes).enumerate() {
            let home = (value.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> shift) as usize;
            let mut place = home;
            while let Some(known) = self.table[place].checked_sub(1) {
                if self.entries[usize::from(known)] == value {
                    *code = known.into();
                    continue 'values;
                } else if place == home + MAX_PROBES {
                    break;
                }
                place += 1;
            }
            if self.entries.len() == max_entries {
                return false;
            }
            *code = self.entries.len() as u64;
            self.entries.push(value);
            self.firsts.push(position);
            self.table[place] = self.entries.len() as u16;
        }
        true
    }
}

/// Far cheaper than counting them. A value that appears `f` times stands for `1 / f` of an entry.
pub(super) fn estimate_distinct(cpu: Cpu, values: &[u64]) -> usize {
    let samples: [u64; SAMPLES] =
        std::array::from_fn(|sample| values[(2 * sample + 1) * values.len() / (2 * SAMPLES)]);
    let mut counts = [0_usize; SAMPLES];
    cpu.run(
        #[inline(always)]
        || {
            for (count, sample) in counts.iter_mut().zip(samples) {
                for &value in values {
                    *count += usize::from(value == sample);
                }
            }
        },
    );
    let shares = counts.iter().map(|count| values.len() / count);
    shares.sum::<usize>() / SAMPLES
}
