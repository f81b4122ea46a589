//! Whether tasks have waited for one slow server, or for all alike.

use faro_proto::wire::pb::{self, finding::Severity, incident::Kind};

use super::words::{count, duration, finding, percent};

/// A server is slow if its calls take this many times as long as the others' do, and if that has cost
/// tasks a second and a twentieth of their time.
const SLOW_FACTOR: f64 = 4.0;
const SLOW_SECONDS: f64 = 1.0;
const SLOW_SHARE: f64 = 0.05;

/// Servers are too few if tasks have waited this long for them, and for this share of their time.
const OVERLOAD_SECONDS: f64 = 5.0;
const OVERLOAD_SHARE: f64 = 0.3;

/// A call is expected to take as long as this many bytes do, even if it is empty.
const CALL_BYTES: f64 = (64 << 10) as f64;

/// The seconds for which tasks have stood still.
#[derive(Debug, Clone, Copy, Default)]
pub struct Waits {
    pub space: f64,
    pub upload: f64,
    pub fetch: f64,
}

impl Waits {
    pub fn of<'a>(servers: impl IntoIterator<Item = &'a pb::ServerTally>) -> Self {
        let mut sum = Self::default();
        for server in servers {
            let writes = server.writes.unwrap_or_default();
            let for_space = (writes.space_us as f64 / writes.call_us.max(1) as f64).min(1.0);
            sum.space += seconds(writes.wait_us) * for_space;
            sum.upload += seconds(writes.wait_us) * (1.0 - for_space);
            sum.fetch += seconds(server.reads.unwrap_or_default().wait_us);
        }
        sum
    }

    pub fn total(self) -> f64 {
        self.space + self.upload + self.fetch
    }

    /// Much of a slice's wait for space is spent in its client's queue, so a third is enough.
    fn is_for_space(self) -> bool {
        self.space > self.total() / 3.0
    }
}

fn seconds(micros: u64) -> f64 {
    micros as f64 / 1e6
}

/// The servers that were far slower than the others, the worst first.
pub fn slow_servers(experience: &pb::Experience) -> Vec<pb::Finding> {
    let least = SLOW_SECONDS.max(SLOW_SHARE * experience.task_ms as f64 / 1000.0);
    let writes = outliers(experience, |server| server.writes, least);
    let reads = outliers(experience, |server| server.reads, least);
    let mut slow = Vec::from_iter(experience.servers.iter().filter_map(|(id, tally)| {
        let tally = pb::ServerTally {
            address: tally.address.clone(),
            writes: tally.writes.filter(|_| writes.contains(id)),
            reads: tally.reads.filter(|_| reads.contains(id)),
        };
        (tally.wait_us() > 0).then_some((*id, tally))
    }));
    slow.sort_by_key(|(_, tally)| std::cmp::Reverse(tally.wait_us()));
    Vec::from_iter(
        slow.into_iter()
            .map(|(id, tally)| blame(experience, id, tally)),
    )
}

fn outliers(
    experience: &pb::Experience,
    pick: fn(&pb::ServerTally) -> Option<pb::Traffic>,
    least_seconds: f64,
) -> Vec<u64> {
    let cost = |it: &pb::Traffic| {
        it.call_us as f64 / (it.bytes as f64 + it.calls.max(1) as f64 * CALL_BYTES)
    };
    let servers = experience.servers.iter();
    let mut used = Vec::from_iter(servers.filter_map(|(id, server)| Some((*id, pick(server)?))));
    used.sort_by(|one, other| cost(&one.1).total_cmp(&cost(&other.1)));
    // The lower median of the others, for any server that is above it.
    let Some((_, usual)) = used.len().checked_sub(2).map(|others| used[others / 2]) else {
        return Vec::new();
    };
    used.retain(|(_, it)| {
        cost(it) > SLOW_FACTOR * cost(&usual) && seconds(it.wait_us) >= least_seconds
    });
    used.into_iter().map(|(id, _)| id).collect()
}

fn blame(experience: &pb::Experience, id: u64, tally: pb::ServerTally) -> pb::Finding {
    let (waits, address) = (Waits::of([&tally]), tally.address);
    let server = pb::ServerRef { id, address };
    let met = |kind| {
        (experience.incidents.iter()).find(|it| it.kind() == kind && it.server_id() == Some(id))
    };
    let (why, advice) = match (waits.is_for_space(), met(Kind::Full), met(Kind::Retry)) {
        (true, Some(_), _) => (
            "whose disks were full".to_owned(),
            "Give it more room, or add servers.",
        ),
        (true, None, _) => (
            "whose disk is slow".to_owned(),
            "Check its disks, and cordon it until they are mended.",
        ),
        (false, _, Some(retry)) => (
            format!("which had to be tried again: {}", retry.detail),
            "Look in its log for a restart, and check its network.",
        ),
        (false, _, None) => (
            "which was far slower than the others".to_owned(),
            "Check its network, processor and disks, and cordon it until it is mended.",
        ),
    };
    let text = format!("{} for {server}, {why}", who_waited(waits));
    pb::Finding {
        server: Some(server),
        ..finding(Severity::Warning, "slow_server", text, advice)
    }
}

fn who_waited(waits: Waits) -> String {
    match (waits.space + waits.upload, waits.fetch) {
        (writers, ..0.05) => format!("writers waited {}", duration(writers)),
        (..0.05, readers) => format!("readers waited {}", duration(readers)),
        (writers, readers) => format!(
            "writers waited {} and readers {}",
            duration(writers),
            duration(readers)
        ),
    }
}

/// A finding if tasks have waited long for all servers alike. It is for apps with no slow server.
pub fn overload(experience: &pb::Experience) -> Option<pb::Finding> {
    let (waits, task_seconds) = (
        Waits::of(experience.servers.values()),
        experience.task_ms as f64 / 1000.0,
    );
    // A program that reports no task time may only copy data, and then waits all the time by its
    // nature. Only its waits for space show an overload.
    let telling = if task_seconds > 0.0 {
        waits.total()
    } else {
        waits.space
    };
    if telling < OVERLOAD_SECONDS.max(OVERLOAD_SHARE * task_seconds) {
        return None;
    }
    let servers = count(experience.servers.len() as u64, "server");
    let mut text = format!("{} for its {servers}", who_waited(waits));
    if task_seconds > 0.0 {
        text += &format!(
            ", which is {} of task time",
            percent(waits.total(), task_seconds)
        );
    }
    let (why, advice) = match waits.is_for_space() {
        true => (
            ". The disks did not keep up",
            "Add servers, or give them faster disks or more memory.",
        ),
        false => (
            ". None stood out as slow",
            "Check the network between the app and Faro, or add servers.",
        ),
    };
    Some(finding(Severity::Warning, "overload", text + why, advice))
}
