//! Waiting on conditions, never for ever.

use std::time::Duration;

/// Anything that takes longer has hung.
pub const DEADLINE: Duration = Duration::from_secs(150);

/// A lease or a timeout that no scenario reaches.
pub const HOUR: Duration = Duration::from_secs(3600);

/// Awaits `work`, which `what` names if it hangs.
pub async fn within_deadline<T>(what: &str, work: impl Future<Output = T>) -> T {
    tokio::time::timeout(DEADLINE, work)
        .await
        .unwrap_or_else(|_| panic!("timed out: {what}"))
}

/// Polls until `condition` holds.
pub async fn wait_until(what: &str, mut condition: impl AsyncFnMut() -> bool) {
    within_deadline(what, async {
        while !condition().await {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    })
    .await;
}

/// Lets `time` pass, where the passing of time is itself the fault or the thing promised.
pub async fn outlast(time: Duration) {
    tokio::time::sleep(time).await;
}
