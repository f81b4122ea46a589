//! One figure for how near a server is to holding its writers up, for an autoscaler.

use faro_blockstore::Stats;

use crate::common::disks;

/// From 0 to 1: the greater of how full the disks are, and the share of the recent past in which a
/// writer has waited for memory. Memory's own level says little, since data stays there unless the
/// room is needed. Disks that overflow into a bucket never fill.
pub fn load(stats: &Stats, has_bucket: bool, strain_percent: u32) -> f64 {
    let usable_bytes = disks::writable_room(&stats.disks);
    let fullness = match has_bucket {
        true => 0.0,
        false => fullness(stats.disk_bytes, stats.unwritten_bytes, usable_bytes),
    };
    fullness.max(f64::from(strain_percent) / 100.0)
}

/// Data in memory counts, since the disks must keep room for it.
fn fullness(written_bytes: u64, unwritten_bytes: u64, usable_bytes: u64) -> f64 {
    match usable_bytes > unwritten_bytes {
        true => (written_bytes + unwritten_bytes) as f64 / (written_bytes + usable_bytes) as f64,
        false => 1.0,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fullness_is_the_same_before_and_after_an_eviction() {
        assert_eq!(fullness(0, 0, 100), 0.0);
        assert_eq!((fullness(0, 25, 100), fullness(25, 0, 75)), (0.25, 0.25));
        assert_eq!((fullness(90, 20, 10), fullness(0, 0, 0)), (1.0, 1.0));
    }

    #[test]
    fn with_a_bucket_only_waiting_writers_count() {
        let no_room = Stats::default();
        assert_eq!(load(&no_room, false, 40), 1.0);
        assert_eq!(load(&no_room, true, 40), 0.4);
    }
}
