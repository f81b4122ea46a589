//! The cluster's throughput over the last hour.

use std::collections::VecDeque;
use std::time::{Duration, SystemTime};

use serde_json::{Value, json};

const SAMPLE_EVERY: Duration = Duration::from_secs(5);
const SAMPLES: usize = 720;

/// The last hour's bytes per second, written and read.
#[derive(Debug, Default)]
pub struct History {
    last: (Duration, (u64, u64)),
    samples: VecDeque<(SystemTime, u64, u64)>,
}

impl History {
    pub fn note(&mut self, now: Duration, wall_clock: SystemTime, traffic: (u64, u64)) {
        let (at, before) = self.last;
        if now < at + SAMPLE_EVERY {
            return;
        }
        let rate =
            |bytes: u64, was| (bytes.wrapping_sub(was) as f64 / (now - at).as_secs_f64()) as u64;
        let sample = (
            wall_clock,
            rate(traffic.0, before.0),
            rate(traffic.1, before.1),
        );
        // The first reports hold all that happened before this master started.
        self.samples.extend((!at.is_zero()).then_some(sample));
        self.samples
            .drain(..self.samples.len().saturating_sub(SAMPLES));
        self.last = (now, traffic);
    }

    pub fn json(&self) -> Value {
        let sample = |&(time, written, read): &(SystemTime, u64, u64)| {
            let since_epoch = time
                .duration_since(SystemTime::UNIX_EPOCH)
                .unwrap_or_default();
            json!({
                "unix_seconds": since_epoch.as_secs(),
                "written_bytes_per_second": written,
                "read_bytes_per_second": read,
            })
        };
        json!({"samples": Vec::from_iter(self.samples.iter().map(sample))})
    }
}
