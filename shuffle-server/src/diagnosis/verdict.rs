//! What has hurt an app, the worst first, with each cause named once.

use std::cmp::Reverse;

use faro_proto::wire::pb::{self, finding::Severity, incident::Kind};

use super::cluster::server_away;
use super::incidents::Episode;
use super::skew::skewed_shuffles;
use super::waits::{Waits, overload, slow_servers};
use super::words::{duration, finding, percent};

/// How many findings of one kind are worth reading.
const OF_EACH_KIND: usize = 3;

/// Causes come before their effects, and what has cost a task before what might have.
const TELLING_ORDER: [Kind; 14] = [
    Kind::NotAdmitted,
    Kind::Quota,
    Kind::LeaseLapsed,
    Kind::NoPlan,
    Kind::LostMaps,
    Kind::FailedRead,
    Kind::FailedWrite,
    Kind::Fallback,
    Kind::DamagedData,
    Kind::DroppedData,
    Kind::ServerCrashed,
    Kind::ServerDown,
    Kind::DamagedBlock,
    Kind::Full,
];

/// What explains a server's loss of data.
const FAULTS: [Kind; 4] = [
    Kind::ServerDown,
    Kind::ServerCrashed,
    Kind::DamagedData,
    Kind::DroppedData,
];

/// Its last finding gives the shuffle's share of the time, so it is never empty.
pub fn verdict(experience: &pb::Experience, ending: &str) -> Vec<pb::Finding> {
    let mut findings = Vec::from_iter(from_ending(experience, ending));
    findings.extend(from_incidents(&experience.incidents));
    let mut slow = slow_servers(experience);
    findings.retain(|it| it.kind != "full" || !slow.iter().any(|slow| same_server(slow, it)));
    // Tasks wait for a server that is lost, or for a quota, and that is said already.
    let has_failed = findings
        .iter()
        .any(|it| it.severity() == Severity::Problem || it.kind == "quota");
    let even = overload(experience).filter(|_| slow.is_empty() && !has_failed);
    slow.retain(|slow| {
        !findings
            .iter()
            .any(|it| it.severity() == Severity::Problem && same_server(slow, it))
    });
    findings.extend(slow.into_iter().take(OF_EACH_KIND).chain(even));
    findings.extend(skewed_shuffles(experience).into_iter().take(OF_EACH_KIND));
    findings.sort_by_key(|finding| Reverse(finding.severity));
    findings.push(share_of_time(experience));
    findings
}

/// Names the servers that an app is waiting for now, ahead of its other warnings.
pub fn add_absences(verdict: &mut Vec<pb::Finding>, absences: &[pb::Incident]) {
    let episodes = Episode::gather(absences);
    let tell = |it: &Episode| {
        Some(server_away(
            it.all.server.as_ref()?,
            it.all.first_ms,
            Some(it),
        ))
    };
    let at = verdict.partition_point(|it| it.severity() == Severity::Problem);
    verdict.splice(at..at, episodes.iter().filter_map(tell).take(OF_EACH_KIND));
}

fn same_server(one: &pb::Finding, other: &pb::Finding) -> bool {
    let ids = one.server.as_ref().zip(other.server.as_ref());
    ids.is_some_and(|(one, other)| one.id == other.id)
}

fn from_ending(experience: &pb::Experience, ending: &str) -> Option<pb::Finding> {
    let (severity, text, advice) = match ending {
        "cut_off" => (
            Severity::Problem,
            "an operator cut the app off",
            "Ask the cluster's operators why.",
        ),
        // Data that was pushed by hand is meant to end so.
        "expired" if !experience.engine_id.is_empty() => (
            Severity::Warning,
            "its driver fell silent without ending it, so its lease ran out",
            "Look in the driver's log. It was killed, or could not reach Faro.",
        ),
        _ => return None,
    };
    Some(finding(severity, ending, text.to_owned(), advice))
}

fn from_incidents(incidents: &[pb::Incident]) -> Vec<pb::Finding> {
    let episodes = Episode::gather(incidents);
    let of_kind = |kind| episodes.iter().filter(move |it| it.all.kind() == kind);
    let has = |kind| of_kind(kind).next().is_some();
    let has_lost = |episode: &Episode, kinds: &[Kind]| {
        let mut losses = kinds.iter().flat_map(|&kind| of_kind(kind));
        losses.any(|loss| loss.all.server_id() == episode.all.server_id())
    };
    let severity = |episode: &Episode| match episode.all.kind() {
        // Another master may have had the renewals, and then nothing was deleted.
        Kind::LeaseLapsed => {
            (has(Kind::LostMaps) || has(Kind::FailedRead)).then_some(Severity::Problem)
        }
        Kind::LostMaps | Kind::FailedRead
            if has(Kind::LeaseLapsed) && !has_lost(episode, &FAULTS) =>
        {
            None
        }
        Kind::FailedWrite if has(Kind::Quota) => None,
        Kind::NoPlan if has(Kind::Fallback) => None,
        Kind::FailedRead if has_lost(episode, &[Kind::LostMaps]) => None,
        Kind::ServerDown
            if has_lost(
                episode,
                &[Kind::LostMaps, Kind::FailedRead, Kind::ServerCrashed],
            ) =>
        {
            None
        }
        Kind::Quota if !has(Kind::FailedWrite) => Some(Severity::Warning),
        Kind::NotAdmitted
        | Kind::Quota
        | Kind::NoPlan
        | Kind::LostMaps
        | Kind::FailedRead
        | Kind::FailedWrite => Some(Severity::Problem),
        _ => Some(Severity::Warning),
    };
    let tell = |kind| {
        let findings = of_kind(kind).filter_map(|it| Some(it.finding(severity(it)?)));
        findings.take(OF_EACH_KIND)
    };
    TELLING_ORDER.into_iter().flat_map(tell).collect()
}

fn share_of_time(experience: &pb::Experience) -> pb::Finding {
    let seconds = Waits::of(experience.servers.values()).total();
    let waited = duration(seconds);
    let text = match experience.task_ms {
        0 if experience.servers.is_empty() => return nothing_on_record(),
        0 => format!("writers and readers waited {waited} for servers in all"),
        task_ms => {
            // An engine's own figure leaves out the waits that ended in a failure.
            let shuffle_ms = (experience.shuffle_ms as f64).max(seconds * 1000.0);
            let share = percent(shuffle_ms, task_ms as f64);
            let whole = duration(task_ms as f64 / 1000.0);
            format!(
                "the shuffle took {share} of task time, which was {whole}. Tasks waited {waited} for servers"
            )
        }
    };
    finding(Severity::Ok, "time", text, "")
}

pub fn nothing_on_record() -> pb::Finding {
    let text = "no writer or reader has reported to this master: none has run since it started, or they are of release 0.1.0";
    finding(Severity::Ok, "no_reports", text.to_owned(), "")
}

#[cfg(test)]
mod tests;
