//! The cluster's throughput over the last hour.

use std::collections::VecDeque;
use std::time::Duration;

use serde_json::{Value, json};

const SAMPLE_EVERY: Duration = Duration::from_secs(5);
const SAMPLES: usize = 720;

/// The last hour's bytes per second, written and read.
#[derive(Debug, Default)]
pub struct History {
    last: (Duration, (u64, u64)),
    samples: VecDeque<(Duration, u64, u64)>,
}

impl History {
    pub fn note(&mut self, now: Duration, unix_time: Duration, traffic: (u64, u64)) {
        let (at, before) = self.last;
        if now < at + SAMPLE_EVERY {
            return;
        }
        let rate =
            |bytes: u64, was| (bytes.wrapping_sub(was) as f64 / (now - at).as_secs_f64()) as u64;
        // The first reports hold all that happened before this master started, so they give no rate.
        if !at.is_zero() {
            let (written, read) = (rate(traffic.0, before.0), rate(traffic.1, before.1));
            self.samples.push_back((unix_time, written, read));
        }
        if self.samples.len() > SAMPLES {
            self.samples.pop_front();
        }
        self.last = (now, traffic);
    }

    pub fn json(&self) -> Value {
        let sample = |&(since_epoch, written, read): &(Duration, u64, u64)| {
            json!({
                "unix_seconds": since_epoch.as_secs(),
                "written_bytes_per_second": written,
                "read_bytes_per_second": read,
            })
        };
        json!({"samples": Vec::from_iter(self.samples.iter().map(sample))})
    }
}
