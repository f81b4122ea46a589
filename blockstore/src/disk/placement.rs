//! Chooses the disk for a new segment.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Disk;
use super::room::{Footprint, MIN_ROOM_BYTES};
use crate::DiskState;

/// While one eviction syncs, another keeps the disk busy.
const EVICTIONS_PER_DISK: usize = 2;

/// Evictions, and the one merge.
pub const WRITERS_PER_DISK: usize = EVICTIONS_PER_DISK + 1;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Eviction,
    /// An eviction in a planned stop. It may use the reserve, and any room of at least this size.
    Stop {
        least_bytes: u64,
    },
    Merge,
}

/// The right to write one segment on a disk.
pub struct Lane {
    pub disk: Arc<Disk>,
    purpose: Purpose,
    promised: Footprint,
}

impl Lane {
    /// Picks the disk with the most room for each operation in its queue, and promises up to
    /// `bytes` of it: at least enough for one slice.
    pub fn choose(disks: &[Arc<Disk>], purpose: Purpose, bytes: u64) -> Option<Self> {
        let working = disks.iter().filter(|disk| match purpose {
            Purpose::Stop { .. } => disk.works(),
            _ => disk.state() == DiskState::Ok,
        });
        let offers = working.filter_map(|disk| {
            let (room, used) = (disk.room.lock(), disk.used_bytes.load(Relaxed));
            let (offer, least_bytes) = match purpose {
                Purpose::Eviction => (room.offer(used, false), MIN_ROOM_BYTES),
                Purpose::Stop { least_bytes } => (room.offer(used, true), least_bytes),
                Purpose::Merge => (room.offer(used, false), bytes),
            };
            let has_lane = purpose == Purpose::Merge || room.evictions < EVICTIONS_PER_DISK;
            let queue = 1 + room.evictions + disk.health.queue_depth();
            (has_lane && offer >= least_bytes).then_some((offer / queue as u64, offer, disk))
        });
        let (_, offer, disk) = offers.max_by_key(|(score, ..)| *score)?;
        let promised = Footprint {
            bytes: bytes.min(offer),
            segments: 1,
        };
        let mut room = disk.room.lock();
        room.change_promise(Footprint::default(), promised);
        room.evictions += usize::from(purpose != Purpose::Merge);
        let disk = disk.clone();
        Some(Self {
            disk,
            purpose,
            promised,
        })
    }

    /// For a folder of the bucket, which needs no room promised.
    pub fn unlimited(disk: Arc<Disk>) -> Self {
        Self {
            disk,
            purpose: Purpose::Merge,
            promised: Footprint::default(),
        }
    }

    pub fn bytes(&self) -> u64 {
        self.promised.bytes
    }

    /// Gives back what is promised beyond `bytes`.
    pub fn shrink_to(&mut self, bytes: u64) {
        let before = self.promised;
        self.promised.bytes = bytes.min(before.bytes);
        self.disk.room.lock().change_promise(before, self.promised);
    }

    /// Notes that a segment of this size was written.
    pub fn spend(&self, bytes: u64) {
        self.disk.room.lock().spend(bytes);
        self.disk.health.note_segment();
    }
}

impl Drop for Lane {
    fn drop(&mut self) {
        let mut room = self.disk.room.lock();
        room.change_promise(self.promised, Footprint::default());
        room.evictions -= usize::from(self.purpose != Purpose::Merge);
    }
}
