//! Shares a server's bandwidth among apps.
//!
//! An app that is alone takes what it likes. Beside others, each may have an even part of the bytes
//! that can be in service, however many tasks it has. The rest of its requests wait here, and not in
//! the queues for memory, disks and sockets, where they would be ahead of everybody else's.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use faro_proto::AppId;
use parking_lot::Mutex;
use tokio::sync::{Notify, OwnedMutexGuard};
use tokio::time::{Instant, timeout};

const CAPACITY_BYTES_PER_CORE: usize = 4 << 20;

/// How long after its last request an app still counts as present.
const PRESENCE: Duration = Duration::from_secs(1);

/// A request counts against its app's share for at most this long, so that one stalled client cannot
/// hold up its whole app.
const LAPSE: Duration = Duration::from_millis(100);

#[derive(Debug, Clone, Copy)]
pub enum Direction {
    Write,
    Read,
}

/// When an app was last seen, and its queue for each direction.
type Presence = (Instant, [Arc<AppQueue>; 2]);

pub struct FairQueue {
    capacity_bytes: usize,
    /// With the time of their last sweep.
    present: Mutex<(Instant, HashMap<AppId, Presence>)>,
}

#[derive(Default)]
struct AppQueue {
    head: Arc<tokio::sync::Mutex<()>>,
    service: Mutex<Service>,
    eased: Notify,
}

#[derive(Default)]
struct Service {
    /// By ticket, so oldest first.
    requests: BTreeMap<u64, (Instant, usize)>,
    last_ticket: u64,
    last_page_bytes: usize,
}

/// One request's place in service, until it is dropped.
pub struct Turn {
    queue: Arc<AppQueue>,
    ticket: u64,
}

impl FairQueue {
    pub fn new(cores: usize) -> Self {
        Self {
            capacity_bytes: cores * CAPACITY_BYTES_PER_CORE,
            present: Mutex::new((Instant::now(), HashMap::new())),
        }
    }

    /// A read's size is not known yet, so it counts as large as the app's last. For as long as the
    /// guard is held, the app's next request in this direction waits.
    pub async fn take(
        &self,
        app: &AppId,
        direction: Direction,
        bytes: Option<usize>,
    ) -> (Turn, OwnedMutexGuard<()>) {
        let queue = self.queue(app, direction);
        let head = queue.head.clone().lock_owned().await;
        loop {
            let eased = queue.eased.notified();
            let share = self.share();
            if let Some(ticket) = queue.service.lock().enter(bytes, share) {
                let queue = queue.clone();
                return (Turn { queue, ticket }, head);
            }
            let _ = timeout(LAPSE / 4, eased).await;
        }
    }

    fn queue(&self, app: &AppId, direction: Direction) -> Arc<AppQueue> {
        let (apps, now) = (&mut self.present.lock().1, Instant::now());
        let (seen_at, queues) = apps
            .entry(app.clone())
            .or_insert_with(|| (now, Default::default()));
        *seen_at = now;
        queues[direction as usize].clone()
    }

    /// The bytes that each app may have in service, or `None` while one app is alone.
    fn share(&self) -> Option<usize> {
        let (swept_at, apps) = &mut *self.present.lock();
        if swept_at.elapsed() >= LAPSE {
            *swept_at = Instant::now();
            let is_used = |queue: &Arc<AppQueue>| Arc::strong_count(queue) > 1;
            apps.retain(|_, (seen_at, queues)| {
                seen_at.elapsed() < PRESENCE || queues.iter().any(is_used)
            });
        }
        (apps.len() > 1).then(|| self.capacity_bytes / apps.len())
    }
}

impl Service {
    fn enter(&mut self, bytes: Option<usize>, share: Option<usize>) -> Option<u64> {
        let bytes = bytes.unwrap_or(self.last_page_bytes);
        if let Some(share) = share {
            let newest_first = self.requests.values().rev();
            let counted = newest_first.take_while(|(since, _)| since.elapsed() < LAPSE);
            let in_service: usize = counted.map(|(_, bytes)| bytes).sum();
            if in_service > 0 && in_service + bytes > share {
                return None;
            }
        }
        self.last_ticket += 1;
        self.requests
            .insert(self.last_ticket, (Instant::now(), bytes));
        Some(self.last_ticket)
    }
}

impl Turn {
    /// Notes the size that a read has turned out to have.
    pub fn resize(&self, bytes: usize) {
        let mut service = self.queue.service.lock();
        service.last_page_bytes = bytes;
        if let Some((_, counted)) = service.requests.get_mut(&self.ticket) {
            *counted = bytes;
        }
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.queue.service.lock().requests.remove(&self.ticket);
        self.queue.eased.notify_waiters();
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_flood_is_held_to_its_share_only_while_another_app_is_present() {
        let fair_queue = FairQueue::new(2);
        let [flood, small] = ["flood", "small"].map(|id| AppId::new(id).unwrap());
        let quarter = Some(fair_queue.capacity_bytes / 4);
        let take = |app| {
            Some(
                fair_queue
                    .take(app, Direction::Write, quarter)
                    .now_or_never()?
                    .0,
            )
        };
        let burst = || Vec::from_iter((0..10).map_while(|_| take(&flood)));
        assert_eq!(burst().len(), 10);
        assert!(take(&small).is_some());
        let held = burst();
        assert_eq!(held.len(), 2);
        assert!(take(&small).is_some());
        tokio::time::advance(LAPSE).await;
        assert_eq!(burst().len(), 2, "stalled requests have lapsed");
        tokio::time::advance(PRESENCE).await;
        assert_eq!(burst().len(), 10);
    }
}
