//! Chooses the disk for a new segment.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::handle::Disk;
use super::space::MIN_ROOM_BYTES;
use super::stats::DiskState;
use crate::format::Footprint;
use crate::memory::EVICTIONS_PER_DISK;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Eviction,
    /// An eviction into the room that was kept for a stop. It may use the reserve, and any room of
    /// at least this size.
    Stop {
        least_bytes: u64,
    },
    Merge,
}

/// The disk that one new segment goes to, and the room that is promised to it there until this
/// is dropped.
pub struct Placement {
    pub disk: Arc<Disk>,
    purpose: Purpose,
    promised: Footprint,
}

impl Placement {
    /// Picks the disk with the most room for each operation in its queue, and promises up to
    /// `bytes` of it: at least enough for one slice.
    pub fn choose(disks: &[Arc<Disk>], purpose: Purpose, bytes: u64) -> Option<Self> {
        let working = disks.iter().filter(|disk| match purpose {
            Purpose::Stop { .. } => disk.works(),
            _ => disk.state() == DiskState::Ok,
        });
        let offers = working.filter_map(|disk| {
            let (room, used) = (disk.space.lock(), disk.used_bytes.load(Relaxed));
            let (offer, least_bytes) = match purpose {
                Purpose::Eviction => (room.offer(used, false), MIN_ROOM_BYTES),
                Purpose::Stop { least_bytes } => (room.offer(used, true), least_bytes),
                Purpose::Merge => (room.offer(used, false), bytes),
            };
            let has_turn = purpose == Purpose::Merge || room.evictions < EVICTIONS_PER_DISK;
            let queue = 1 + room.evictions + disk.health.queue_depth();
            (has_turn && offer >= least_bytes).then_some((offer / queue as u64, offer, disk))
        });
        let (_, offer, disk) = offers.max_by_key(|(score, ..)| *score)?;
        let promised = Footprint {
            bytes: bytes.min(offer),
            segments: 1,
        };
        let mut room = disk.space.lock();
        room.change_promise(Footprint::default(), promised);
        room.evictions += usize::from(purpose != Purpose::Merge);
        let disk = disk.clone();
        Some(Self {
            disk,
            purpose,
            promised,
        })
    }

    pub fn bytes(&self) -> u64 {
        self.promised.bytes
    }

    /// Gives back what is promised beyond `bytes`.
    pub fn shrink_to(&mut self, bytes: u64) {
        let before = self.promised;
        self.promised.bytes = bytes.min(before.bytes);
        self.disk.space.lock().change_promise(before, self.promised);
    }

    /// Notes that a segment of this size was written.
    pub fn spend(&self, bytes: u64) {
        self.disk.space.lock().spend(bytes);
        self.disk.health.note_segment();
    }
}

impl Drop for Placement {
    fn drop(&mut self) {
        let mut room = self.disk.space.lock();
        room.change_promise(self.promised, Footprint::default());
        room.evictions -= usize::from(self.purpose != Purpose::Merge);
    }
}
