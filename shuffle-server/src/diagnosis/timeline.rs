//! What has happened to an app, in order.

use faro_proto::wire::pb::{self, incident::Kind};

use super::incidents::{Episode, kind_name};
use super::words::{count, time_of_day};

pub struct Event<'a> {
    pub unix_ms: u64,
    pub kind: &'static str,
    pub text: String,
    pub incident: Option<&'a pb::Incident>,
}

pub fn timeline(record: &pb::AppRecord) -> Vec<Event<'_>> {
    let plain = |unix_ms, kind, text| Event {
        unix_ms,
        kind,
        text,
        incident: None,
    };
    let start = record.consumption.as_ref().map_or(0, |it| it.first_seen_ms);
    let mut events = vec![plain(start, "start", "the app was first seen".to_owned())];
    if let Some(experience) = &record.experience {
        events.extend(experience.shuffles.iter().map(|(id, shuffle)| {
            let maps = count(shuffle.maps.into(), "map");
            let partitions = count(shuffle.partitions.into(), "partition");
            plain(
                shuffle.created_ms,
                "shuffle",
                format!("shuffle {id} was planned, with {maps} and {partitions}"),
            )
        }));
        events.extend(
            experience
                .incidents
                .iter()
                .filter(|it| it.kind() != Kind::Unknown)
                .map(event),
        );
    }
    let ending = match record.ending.as_str() {
        "removed" => "the app ended",
        "expired" => "its lease ran out",
        "cut_off" => "an operator cut it off",
        _ => "the app was given up",
    };
    events.push(plain(record.ended_ms, "end", ending.to_owned()));
    events.retain(|event| event.unix_ms != 0);
    events.sort_by_key(|event| event.unix_ms);
    events
}

fn event(incident: &pb::Incident) -> Event<'_> {
    let episode = Episode::new(incident);
    let mut text = episode.text();
    // A silence's last time is when it was noticed, not when it ended.
    let has_end = incident.kind() != Kind::ServerDown;
    if has_end && incident.last_ms / 1000 > incident.first_ms / 1000 {
        text += &format!(", until {}", time_of_day(incident.last_ms));
    }
    Event {
        unix_ms: incident.first_ms,
        kind: kind_name(incident.kind()),
        text: episode.with_cause(text),
        incident: Some(incident),
    }
}
