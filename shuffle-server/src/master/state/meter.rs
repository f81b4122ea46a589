//! What one run of an app has used and met. A meter starts with the run's first mention, and is
//! closed a few seconds after the run has ended and its data has gone.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use faro_proto::wire::pb::{self, incident::Kind};

/// By then every server has reported an ended app's last bytes.
const SETTLE: Duration = Duration::from_secs(3);

/// A client repeats a report within seconds, so only the last ones need to be recognized.
const REPORT_IDS: usize = 512;

/// More servers than any app uses.
const MAX_COUNTED: usize = 1 << 14;

#[derive(Debug, Default)]
pub struct Meter {
    pub stored: u64,
    pub experience: pb::Experience,
    /// Whether a driver has renewed its lease with this master.
    pub was_live: bool,
    /// As servers have reported it to this master.
    own: pb::Consumption,
    /// The driver's record, which may cover servers that have left before this master started, and
    /// what was reported since. It is kept apart, so that no driver can lower its bill.
    handed: pb::Consumption,
    report_ids: VecDeque<u64>,
    /// Since the Unix epoch. It is 0 while the app lives.
    ended_ms: u64,
    /// Since when the app has been over, with nothing stored.
    empty_since: Option<Duration>,
}

impl Meter {
    pub fn new(unix_time: Duration) -> Self {
        let mut meter = Self::default();
        meter.own.first_seen_ms = unix_time.as_millis() as u64;
        meter
    }

    pub fn note_live(&mut self) {
        if !std::mem::replace(&mut self.was_live, true) {
            (self.experience.incidents).retain(|it| it.kind() != Kind::NotAdmitted);
        }
    }

    /// Takes in what a server has counted for this run. Returns the bytes written and read that are new.
    pub fn hear_counters(
        &mut self,
        server: u64,
        counters: pb::Counters,
        are_new: bool,
    ) -> (u64, u64) {
        if are_new {
            self.own.counted.remove(&server);
        }
        add_news(&mut self.handed, server, counters);
        add_news(&mut self.own, server, counters)
    }

    /// Takes in the rest of a server's report, which may reach back before this master's start.
    pub fn hear_history(&mut self, server: &pb::ServerRef, usage: &pb::AppUsage) {
        let past = pb::Consumption {
            first_seen_ms: usage.since_us / 1000,
            peak_stored_bytes: usage.peak_stored_bytes,
            stored_byte_seconds: usage.stored_byte_seconds,
            ..Default::default()
        };
        take_past(&mut self.own, &past);
        if !usage.incidents.is_empty() {
            let mut incidents = usage.incidents.clone();
            (incidents.iter_mut()).for_each(|it| it.server = Some(server.clone()));
            self.experience.complete(incidents.into());
        }
    }

    /// Takes in the record that the app's driver has had from this or another master.
    pub fn hand_over(&mut self, record: pb::AppRecord) {
        self.experience
            .complete(record.experience.unwrap_or_default());
        if let Some(handed) = (record.consumption).filter(|it| it.counted.len() <= MAX_COUNTED) {
            take_past(&mut self.own, &handed);
            self.handed = handed;
            for (&server, &counters) in &self.own.counted {
                add_news(&mut self.handed, server, counters);
            }
        }
    }

    /// Takes in a client's report, unless it has come before.
    pub fn hear_client(&mut self, report: pb::ClientReport) {
        if !self.report_ids.contains(&report.id) {
            self.report_ids.truncate(REPORT_IDS - 1);
            self.report_ids.push_front(report.id);
            self.experience.add(report.experience.unwrap_or_default());
        }
    }

    pub fn add_stored(&mut self, bytes: u64) {
        self.stored = self.stored.wrapping_add(bytes);
        self.own.peak_stored_bytes = self.stored.max(self.own.peak_stored_bytes);
    }

    /// The app's totals, without each server's counters.
    pub fn consumption(&self) -> pb::Consumption {
        pb::Consumption {
            written_bytes: self.own.written_bytes.max(self.handed.written_bytes),
            read_bytes: self.own.read_bytes.max(self.handed.read_bytes),
            counted: HashMap::new(),
            ..self.own
        }
    }

    /// The app's record, without its id, tenant, ending, experience and verdict.
    pub fn figures(&self) -> pb::AppRecord {
        pb::AppRecord {
            ended_ms: self.ended_ms,
            stored_bytes: self.stored,
            consumption: Some(self.consumption()),
            ..Default::default()
        }
    }

    /// The record that the app's driver keeps, and hands to a master that has restarted.
    pub fn record_for_driver(&self) -> pb::AppRecord {
        let consumption = pb::Consumption {
            counted: self.handed.counted.clone(),
            ..self.consumption()
        };
        pb::AppRecord {
            consumption: Some(consumption),
            experience: Some(self.experience.clone()),
            ..Default::default()
        }
    }

    /// Whether any server has had the app, or a driver its lease.
    pub fn has_started(&self) -> bool {
        self.was_live || !self.own.counted.is_empty()
    }

    /// Lets `elapsed` pass, up to `now`, and says whether the figures are final. `ended` is the Unix
    /// time if the app is over.
    pub fn sweep(&mut self, elapsed: Duration, now: Duration, ended: Option<Duration>) -> bool {
        self.own.stored_byte_seconds += self.stored as f64 * elapsed.as_secs_f64();
        self.ended_ms = match (ended, self.ended_ms) {
            (None, _) => 0,
            (Some(time), 0) => time.as_millis() as u64,
            (Some(_), known) => known,
        };
        let is_empty = self.stored == 0 && ended.is_some();
        self.empty_since = is_empty.then(|| self.empty_since.unwrap_or(now));
        self.empty_since.is_some_and(|since| now >= since + SETTLE)
    }
}

/// Adds what is new in a server's counters, and returns it.
fn add_news(sums: &mut pb::Consumption, server: u64, now: pb::Counters) -> (u64, u64) {
    let was = sums.counted.entry(server).or_default();
    if now.since_us < was.since_us {
        return (0, 0);
    }
    if now.since_us > was.since_us {
        (was.since_us, was.written_bytes, was.read_bytes) = (now.since_us, 0, 0);
    }
    let written = now.written_bytes.saturating_sub(was.written_bytes);
    let read = now.read_bytes.saturating_sub(was.read_bytes);
    was.written_bytes += written;
    was.read_bytes += read;
    sums.written_bytes = sums.written_bytes.saturating_add(written);
    sums.read_bytes = sums.read_bytes.saturating_add(read);
    (written, read)
}

/// Takes the figures of someone who may have watched the app for longer.
fn take_past(own: &mut pb::Consumption, other: &pb::Consumption) {
    if other.first_seen_ms != 0 {
        own.first_seen_ms = own.first_seen_ms.min(other.first_seen_ms);
    }
    own.peak_stored_bytes = own.peak_stored_bytes.max(other.peak_stored_bytes);
    own.stored_byte_seconds = own.stored_byte_seconds.max(other.stored_byte_seconds);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn report(meter: &mut Meter, server: u64, since_us: u64, written_bytes: u64) -> u64 {
        let counters = pb::Counters {
            since_us,
            written_bytes,
            read_bytes: 0,
        };
        meter.hear_counters(server, counters, false);
        meter.consumption().written_bytes
    }

    #[test]
    fn a_new_master_counts_servers_that_have_left_once_whoever_reports_first() {
        let mut old = Meter::default();
        report(&mut old, 1, 1, 100);
        report(&mut old, 2, 1, 10);
        report(&mut old, 2, 2, 1);
        for driver_is_first in [true, false] {
            let mut new = Meter::default();
            if driver_is_first {
                new.hand_over(old.record_for_driver());
            }
            report(&mut new, 2, 2, 5);
            new.hand_over(old.record_for_driver());
            new.hand_over(new.record_for_driver());
            assert_eq!(report(&mut new, 2, 2, 7), 117);
        }
    }

    #[test]
    fn a_driver_cannot_lower_its_bill() {
        let mut meter = Meter::default();
        report(&mut meter, 1, 1, 100);
        let mut forged = meter.record_for_driver();
        let used = forged.consumption.as_mut().unwrap();
        used.written_bytes = 0;
        used.counted.get_mut(&1).unwrap().written_bytes = u64::MAX;
        meter.hand_over(forged);
        assert_eq!(report(&mut meter, 1, 1, 150), 150);
    }
}
