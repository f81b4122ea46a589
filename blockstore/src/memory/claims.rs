//! Room on the disks that is set aside for slices that are reserved but not put yet.
//!
//! A planned stop must be able to evict every slice that is not `MEMORY_ONLY`. So such a slice
//! claims its room before it gets pages. From its put until its eviction, the catalog counts it
//! instead.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::error::Result;
use crate::format::Footprint;

#[derive(Default)]
pub struct Claims {
    total: Mutex<Footprint>,
    /// Only the first writer looks for room, so that small slices cannot starve a large one.
    queue: tokio::sync::Mutex<()>,
    is_awaited: AtomicBool,
    /// Wakes the first writer when there may be more room.
    pub eased: Notify,
}

/// The room of one slice. Dropping it gives the room back.
pub struct Claim {
    claims: Arc<Claims>,
    footprint: Footprint,
}

/// Clears `is_awaited` when the first writer stops waiting, even if it is cancelled.
struct Waiting<'a>(&'a Claims);

impl Claims {
    /// Whether a writer waits for room, which the evictor and the uploader then try to make.
    pub fn is_awaited(&self) -> bool {
        self.is_awaited.load(SeqCst)
    }

    /// Waits in order of arrival until `fits` says yes or fails. It is given the sum of the other
    /// claims, which can only fall meanwhile.
    pub async fn claim(
        self: &Arc<Self>,
        footprint: Footprint,
        evictor: &Notify,
        fits: impl Fn(Footprint) -> Result<bool>,
    ) -> Result<Claim> {
        let _turn = self.queue.lock().await;
        let mut waiting = None;
        loop {
            let eased = self.eased.notified();
            let others = *self.total.lock();
            if fits(others)? {
                let (claims, mut total) = (self.clone(), self.total.lock());
                *total = *total + footprint;
                return Ok(Claim { claims, footprint });
            }
            if waiting.is_none() {
                waiting = Some(Waiting(self));
                self.is_awaited.store(true, SeqCst);
                evictor.notify_one();
            }
            eased.await;
        }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let mut claimed = self.claims.total.lock();
        *claimed = *claimed - self.footprint;
        self.claims.eased.notify_waiters();
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.is_awaited.store(false, SeqCst);
    }
}
