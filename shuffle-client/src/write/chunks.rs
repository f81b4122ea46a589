//! The memory of a writer's buffer.

use std::sync::Arc;

use crate::memory::{Buffer, MemoryAccount};

/// What a writer may hold however short memory is.
const FLOOR_BYTES: usize = 1 << 20;

/// Hands out chunks for as long as the writer's share of memory lasts.
pub(super) struct Chunks {
    pub(super) account: Arc<MemoryAccount>,
    pub(super) taken_bytes: usize,
}

impl Chunks {
    pub(super) fn take(&mut self, bytes: usize) -> Option<Buffer> {
        let wanted = self.taken_bytes + bytes;
        let chunk = if wanted <= FLOOR_BYTES {
            self.account.force_buffer(bytes)
        } else if wanted <= self.account.share() / 3 * 2 {
            // The rest of the share is for slices on their way out.
            self.account.try_buffer(bytes)?
        } else {
            return None;
        };
        self.taken_bytes = wanted;
        Some(chunk)
    }
}
