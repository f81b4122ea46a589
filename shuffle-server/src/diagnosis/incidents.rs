//! What each kind of incident means, and what to do about it.

use std::collections::BTreeMap;

use bytesize::ByteSize;
use faro_proto::wire::pb::{self, finding::Severity, incident::Kind};

use super::words::{count, finding, list, time_of_day};

/// Incidents of one kind, with one server.
#[derive(Debug, Clone)]
pub struct Episode {
    /// The last of them, with the count and the first time of all.
    pub all: pb::Incident,
    /// The count of each shuffle.
    shuffles: BTreeMap<u32, u64>,
}

impl Episode {
    pub fn new(incident: &pb::Incident) -> Self {
        Self {
            all: incident.clone(),
            shuffles: BTreeMap::from_iter(incident.shuffle.map(|id| (id, incident.count))),
        }
    }

    /// Groups incidents by kind and server, in the order of their kinds.
    pub fn gather(incidents: &[pb::Incident]) -> Vec<Self> {
        let mut episodes = BTreeMap::<_, Self>::new();
        for incident in incidents.iter().filter(|it| it.kind() != Kind::Unknown) {
            // A quota is the app's, whichever server applies it.
            let server = incident
                .server_id()
                .filter(|_| incident.kind() != Kind::Quota);
            (episodes.entry((incident.kind, server)))
                .and_modify(|episode| episode.add(incident))
                .or_insert_with(|| Self::new(incident));
        }
        episodes.into_values().collect()
    }

    pub fn add(&mut self, incident: &pb::Incident) {
        if let Some(shuffle) = incident.shuffle {
            let count = self.shuffles.entry(shuffle).or_default();
            *count = count.saturating_add(incident.count);
        }
        let count = self.all.count.saturating_add(incident.count);
        let first_ms = self.all.first_ms.min(incident.first_ms);
        if incident.last_ms > self.all.last_ms {
            self.all = incident.clone();
        }
        (self.all.count, self.all.first_ms) = (count, first_ms);
    }

    /// What has happened, without its time.
    pub fn text(&self) -> String {
        let (all, server) = (&self.all, self.server());
        let (number, shuffles) = (all.count, self.shuffle_list(0));
        let (writes, size) = (count(number, "write"), ByteSize(number));
        match all.kind() {
            Kind::Unknown => "something happened that this release has no words for".to_owned(),
            Kind::Retry => format!("clients tried {server} again {}", count(number, "time")),
            Kind::Failover => format!("clients went round {server} {}", count(number, "time")),
            Kind::Full => format!("{server} had no room for {writes}"),
            Kind::DamagedBlock => format!(
                "{server} sent {} of {shuffles}",
                count(number, "damaged block")
            ),
            Kind::FailedWrite => format!(
                "{} of {shuffles} could not be written",
                count(number, "map")
            ),
            Kind::FailedRead => format!("{server} failed {} of {shuffles}", count(number, "read")),
            Kind::LostMaps => {
                let maps = |(id, &maps)| format!("{} of shuffle {id}", count(maps, "map"));
                format!("{server} lost {}", list(self.shuffles.iter().map(maps)))
            }
            Kind::Fallback => format!("{shuffles} fell back to the executors' own disks"),
            Kind::Quota => format!("writes were refused by the {}", quota_name(all)),
            Kind::DamagedData => format!("{server} found {size} of {shuffles} damaged"),
            Kind::DroppedData => format!("{server} dropped {size} of {shuffles} from memory"),
            Kind::ServerDown => format!("{server} went silent"),
            Kind::ServerCrashed => format!("{server} came back from a crash"),
            Kind::LeaseLapsed => "the driver came back after its lease had run out".to_owned(),
            Kind::NoPlan => format!("the driver asked in vain for {}", count(number, "plan")),
            Kind::NotAdmitted => "the app was not let in".to_owned(),
        }
    }

    /// `text`, and then what was at stake, or the last cause that was given.
    pub fn with_cause(&self, text: String) -> String {
        match self.all.detail.trim_end_matches('.') {
            _ if matches!(self.all.kind(), Kind::ServerDown | Kind::ServerCrashed) => {
                format!("{text}. It held {}", self.what_was_held())
            }
            "" => text,
            cause => format!("{text}: {cause}"),
        }
    }

    pub fn finding(&self, severity: Severity) -> pb::Finding {
        let when = time_of_day(self.all.first_ms);
        let text = self.with_cause(format!("{} at {when}", self.text()));
        self.finding_with(severity, text)
    }

    pub fn finding_with(&self, severity: Severity, text: String) -> pb::Finding {
        pb::Finding {
            server: self.all.server.clone(),
            since_ms: self.all.first_ms,
            ..finding(
                severity,
                kind_name(self.all.kind()),
                text,
                advice(&self.all),
            )
        }
    }

    pub fn server(&self) -> String {
        let server = self.all.server.as_ref();
        server.map_or("a server".to_owned(), ToString::to_string)
    }

    fn what_was_held(&self) -> String {
        match self.all.count {
            0 => format!("replicas of {}", self.shuffle_list(0)),
            _ => format!("the only copy of parts of {}", self.shuffle_list(1)),
        }
    }

    fn shuffle_list(&self, least_count: u64) -> String {
        let shuffles = self.shuffles.iter().filter(|it| *it.1 >= least_count);
        let shuffles = Vec::from_iter(shuffles.map(|(id, _)| id));
        match shuffles.len() {
            0 => "its data".to_owned(),
            1 => format!("shuffle {}", list(shuffles.iter())),
            _ => format!("shuffles {}", list(shuffles.iter())),
        }
    }
}

pub fn quota_name(refusal: &pb::Incident) -> &'static str {
    match refusal.detail.contains("over the app-quota") {
        true => "app quota",
        false => "tenant's quota",
    }
}

/// The word for scripts.
pub fn kind_name(kind: Kind) -> &'static str {
    match kind {
        Kind::Unknown => "unknown",
        Kind::Retry => "retry",
        Kind::Failover => "failover",
        Kind::Full => "full",
        Kind::DamagedBlock => "damaged_block",
        Kind::FailedWrite => "failed_write",
        Kind::FailedRead => "failed_read",
        Kind::LostMaps => "lost_maps",
        Kind::Fallback => "fallback",
        Kind::Quota => "quota",
        Kind::DamagedData => "damaged_data",
        Kind::DroppedData => "dropped_data",
        Kind::ServerDown => "server_down",
        Kind::ServerCrashed => "server_crashed",
        Kind::NotAdmitted => "not_admitted",
        Kind::LeaseLapsed => "lease_lapsed",
        Kind::NoPlan => "no_plan",
    }
}

fn advice(incident: &pb::Incident) -> &'static str {
    match incident.kind() {
        Kind::Unknown | Kind::Retry | Kind::Failover => "",
        Kind::Full => "Add servers or disks, or remove apps that are not needed.",
        Kind::DamagedBlock | Kind::DamagedData => {
            "Check that server's disks and memory. With two replicas, damage costs no task."
        }
        Kind::FailedWrite | Kind::NoPlan => "Run `faro doctor` from a host of this app.",
        Kind::FailedRead | Kind::LostMaps | Kind::ServerDown | Kind::ServerCrashed => {
            "Look in that server's log, and drain servers before they are taken away. \
             With two replicas, such a loss reruns no map."
        }
        Kind::Fallback => "Mend that cause. Output that has fallen back is lost with its executor.",
        Kind::Quota => {
            "Raise that quota in the masters' settings, or have the app hold less at once."
        }
        Kind::LeaseLapsed => {
            "Servers deleted its data meanwhile. Find out why it paused, or give it a longer lease."
        }
        Kind::DroppedData => "Give the servers more memory, or use MEMORY_AND_DISK.",
        Kind::NotAdmitted => "Free some room, or change the tenant in the masters' settings.",
    }
}
