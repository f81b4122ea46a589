//! The records of the apps that have ended last.

use std::collections::VecDeque;

use faro_proto::wire::pb;
use prost::Message;

use super::state::REFUSED;

const MAX_APPS: usize = 1000;

/// As encoded. In memory they take up to three times as much.
const MAX_BYTES: usize = 32 << 20;

#[derive(Default)]
pub struct Ended {
    /// The oldest first.
    records: VecDeque<pb::AppRecord>,
    bytes: usize,
}

impl Ended {
    pub fn add(&mut self, record: pb::AppRecord) {
        // An app keeps one record, though it can end many times: a driver that is refused may ask
        // again for days, and one whose lease has lapsed may come back.
        let is_outdated = |it: &pb::AppRecord| {
            it.is_same_run(&record) || (it.ending == REFUSED && it.app == record.app)
        };
        if let Some(at) = self.records.iter().position(is_outdated) {
            self.remove(at);
        }
        self.bytes += record.encoded_len();
        let place = (self.records).partition_point(|it| it.ended_ms <= record.ended_ms);
        self.records.insert(place, record);
        while self.records.len() > MAX_APPS || self.bytes > MAX_BYTES {
            self.remove(0);
        }
    }

    fn remove(&mut self, at: usize) {
        self.bytes -= self.records.remove(at).map_or(0, |it| it.encoded_len());
    }

    pub fn newest_first(&self) -> impl Iterator<Item = &pb::AppRecord> {
        self.records.iter().rev()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_newest_are_kept_up_to_a_number_and_a_size() {
        for (padding, expected) in [(0, MAX_APPS), (1 << 20, 31)] {
            let mut ended = Ended::default();
            for ended_ms in 0..2 * expected as u64 {
                ended.add(pb::AppRecord {
                    app: ended_ms.to_string(),
                    ended_ms,
                    tenant: " ".repeat(padding),
                    ..Default::default()
                });
            }
            let kept = Vec::from_iter(ended.newest_first().map(|it| it.ended_ms as usize));
            assert_eq!(kept, Vec::from_iter((expected..2 * expected).rev()));
        }
    }
}
