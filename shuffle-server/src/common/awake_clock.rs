//! A clock that stands still while its process does.

use std::sync::Arc;
use std::time::Duration;

use faro_host::Host;
use parking_lot::Mutex;
use tokio::time::Instant;

const TICK: Duration = Duration::from_millis(200);

/// The most that one gap between readings can add.
const LONGEST_STEP: Duration = Duration::from_secs(1);

/// Time spent awake since the process started. Leases and silences are measured with it, so that a
/// process that was frozen does not wake up to find that everything has expired.
#[derive(Debug)]
pub struct AwakeClock(Mutex<(Instant, Duration)>);

impl AwakeClock {
    pub fn start(host: &Host) -> Arc<Self> {
        let clock = Arc::new(Self(Mutex::new((Instant::now(), Duration::ZERO))));
        let weak = Arc::downgrade(&clock);
        // Regular readings tell a long gap, which is a freeze, from mere idleness.
        host.spawn("the awake clock", async move {
            while weak.upgrade().map(|clock| clock.now()).is_some() {
                tokio::time::sleep(TICK).await;
            }
        });
        clock
    }

    pub fn now(&self) -> Duration {
        let (read_at, awake) = &mut *self.0.lock();
        let now = Instant::now();
        *awake += (now - std::mem::replace(read_at, now)).min(LONGEST_STEP);
        *awake
    }
}

/// A lease's length as it came over the wire, brought within the limits.
pub fn lease_from_ms(ms: u64) -> Duration {
    let leases = faro_proto::limits::LEASES;
    Duration::from_millis(ms).clamp(*leases.start(), *leases.end())
}
