//! Lets callers that want the same fresh answer share the work of getting it.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Weak};

use faro_host::Host;
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::time::Instant;

/// When the last round began, and its answer.
type Round<V> = tokio::sync::Mutex<Option<(Instant, V)>>;

pub struct SingleFlight<K, V>(Mutex<HashMap<K, Weak<Round<V>>>>);

/// Runs `work` to its end, even if the caller gives up.
pub async fn detach<T: Send + 'static>(
    host: &Host,
    work: impl Future<Output = T> + Send + 'static,
) -> T {
    match host.spawn_joined(work).await {
        Ok(outcome) => outcome,
        // The process is ending, which is all that a panic or a cancellation can mean here.
        Err(_) => std::future::pending().await,
    }
}

impl<K: Hash + Eq, V: Clone> SingleFlight<K, V> {
    pub fn new() -> Self {
        Self(Mutex::default())
    }

    /// The answer of some `work` that began after this call did. After a loss, thousands of readers
    /// ask at once, so those that wait for one round share the next.
    pub async fn join(&self, key: K, work: impl Future<Output = V>) -> V {
        let (arrived, round) = (Instant::now(), self.round(key));
        let mut round = round.lock().await;
        if let Some((_, answer)) = round.as_ref().filter(|(began, _)| *began > arrived) {
            return answer.clone();
        }
        let began = Instant::now();
        round.insert((began, work.await)).1.clone()
    }

    /// Like [`join`](Self::join), but once `work` has got one of `places`, it runs to its end even
    /// if the caller gives up. A caller that gives up before that leaves nothing behind.
    pub async fn see_through(
        &self,
        key: K,
        (host, places): (&Host, &Arc<Semaphore>),
        work: impl Future<Output = V> + Send + 'static,
    ) -> V
    where
        V: Send + 'static,
    {
        let (arrived, round) = (Instant::now(), self.round(key));
        let mut round = round.lock_owned().await;
        if let Some((_, answer)) = round.as_ref().filter(|(began, _)| *began > arrived) {
            return answer.clone();
        }
        let place = places.clone().acquire_owned().await;
        detach(host, async move {
            let (_place, began) = (place, Instant::now());
            round.insert((began, work.await)).1.clone()
        })
        .await
    }

    fn round(&self, key: K) -> Arc<Round<V>> {
        let mut rounds = self.0.lock();
        rounds.get(&key).and_then(Weak::upgrade).unwrap_or_else(|| {
            let round = Arc::default();
            rounds.retain(|_, round| round.strong_count() > 0);
            rounds.insert(key, Arc::downgrade(&round));
            round
        })
    }
}
