//! Which partitions each of a plan's ranges holds.

use std::ops::Range;

use faro_proto::limits::MAX_PARTITIONS;
use faro_proto::wire::pb;

/// Partitions are dealt to the ranges in stripes. Reducers run in rising order, so those at work
/// ask for neighbouring partitions, and ranges of one piece would leave most servers idle.
///
/// ```text
/// partition  0 1 2 | 3 4 5 | 6 7 8 | 9 10
/// range      0     | 1     | 0     | 1
/// ```
#[derive(Debug, Clone, Copy)]
pub(crate) struct Ranges {
    partitions: u32,
    count: u32,
    stripe: u32,
}

impl Ranges {
    /// `None` if the plan is malformed.
    pub(crate) fn new(plan: &pb::Plan) -> Option<Self> {
        let period = plan.ranges.checked_mul(plan.stripe)?;
        let is_sound =
            plan.partitions <= MAX_PARTITIONS && (1..=2 * MAX_PARTITIONS).contains(&period);
        is_sound.then_some(Self {
            partitions: plan.partitions,
            count: plan.ranges,
            stripe: plan.stripe,
        })
    }

    pub(crate) fn partitions(self) -> u32 {
        self.partitions
    }

    pub(crate) fn count(self) -> u32 {
        self.count
    }

    pub(crate) fn range_of(self, partition: u32) -> u32 {
        partition / self.stripe % self.count
    }

    /// Whether rising partitions come back to a range that they have left.
    pub(crate) fn interleave(self) -> bool {
        self.count > 1 && self.period() < self.partitions
    }

    /// Every partition, by range and then rising: the order of a run's slices.
    pub(crate) fn slice_order(self) -> impl Iterator<Item = u32> {
        (0..self.count)
            .flat_map(move |range| {
                (range * self.stripe..self.partitions).step_by(self.period() as usize)
            })
            .flat_map(move |start| start..(start + self.stripe).min(self.partitions))
    }

    /// The next partition of the same range, which may be past the last that exists.
    pub(crate) fn after(self, partition: u32) -> u32 {
        match (partition + 1).is_multiple_of(self.stripe) {
            true => partition + 1 + self.period() - self.stripe,
            false => partition + 1,
        }
    }

    /// `wanted`, cut wherever the range changes.
    pub(crate) fn stripes(self, wanted: Range<u32>) -> impl Iterator<Item = Range<u32>> {
        let mut rest = wanted;
        std::iter::from_fn(move || {
            let end = match self.count {
                1 => rest.end,
                _ => (rest.start + 1).next_multiple_of(self.stripe).min(rest.end),
            };
            (!rest.is_empty()).then(|| std::mem::replace(&mut rest.start, end)..end)
        })
    }

    /// `wanted`, divided among the ranges that hold any of it. Each share runs from the range's
    /// first wanted partition to the end of `wanted`, and is to be walked with [`Self::after`].
    pub(crate) fn shares(self, wanted: Range<u32>) -> impl Iterator<Item = Range<u32>> {
        let firsts = self.stripes(wanted.clone()).take(self.count as usize);
        firsts.map(move |first| first.start..wanted.end)
    }

    fn period(self) -> u32 {
        self.count * self.stripe
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ranges(partitions: u32, ranges: u32, stripe: u32) -> Option<Ranges> {
        Ranges::new(&pb::Plan {
            partitions,
            ranges,
            stripe,
            ..Default::default()
        })
    }

    #[test]
    fn a_run_lists_each_ranges_stripes_together() {
        let order: Vec<_> = ranges(11, 2, 3).unwrap().slice_order().collect();
        assert_eq!(order, [0, 1, 2, 6, 7, 8, 3, 4, 5, 9, 10]);
    }

    #[test]
    fn stripes_and_shares_each_cover_every_wanted_partition_once() {
        for (count, stripe) in [(1, 1), (1, 20), (2, 10), (3, 1), (3, 2), (4, 7)] {
            let ranges = ranges(20, count, stripe).unwrap();
            for wanted in (0..=20).flat_map(|start| (start..=20).map(move |end| start..end)) {
                assert!(ranges.stripes(wanted.clone()).flatten().eq(wanted.clone()));
                let mut seen = Vec::new();
                for share in ranges.shares(wanted.clone()) {
                    let mut partition = share.start;
                    while partition < share.end {
                        assert_eq!(ranges.range_of(partition), ranges.range_of(share.start));
                        seen.push(partition);
                        partition = ranges.after(partition);
                    }
                }
                seen.sort_unstable();
                assert!(seen.into_iter().eq(wanted));
            }
        }
    }

    #[test]
    fn a_plan_whose_numbers_would_overflow_is_refused() {
        for (count, stripe) in [(0, 1), (1, 0), (2, u32::MAX), (1, u32::MAX)] {
            assert!(ranges(20, count, stripe).is_none());
        }
    }
}
