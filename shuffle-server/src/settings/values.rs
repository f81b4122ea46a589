//! Reads sizes, times, labels, addresses and ranges as people write them.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::Range;
use std::time::Duration;

use bytesize::ByteSize;
use faro_net::host_of;
use faro_proto::ShuffleId;

/// `4g` is 4 GiB, as in Spark and Java. `4GB` and `4 GiB` mean what they say.
pub fn size(text: &str) -> Result<u64, String> {
    let text = text.trim();
    let binary = text.ends_with(['k', 'K', 'm', 'M', 'g', 'G', 't', 'T']);
    let unit = if binary { "iB" } else { "" };
    match format!("{text}{unit}").parse() {
        Ok(ByteSize(bytes)) => Ok(bytes),
        Err(_) => Err("expected a size, such as 512MiB or 4g".to_owned()),
    }
}

/// Above zero, and short enough to add to any clock.
pub fn time(text: &str) -> Result<Duration, String> {
    let range = Duration::from_millis(1)..=Duration::from_secs(100 * 366 * 24 * 3600);
    let time = humantime::parse_duration(text.trim()).ok();
    time.filter(|time| range.contains(time))
        .ok_or_else(|| "expected a time with its unit, such as 90s, 5m or 1h".to_owned())
}

pub fn label(text: &str) -> Result<(String, String), String> {
    let (key, value) = text.split_once('=').unwrap_or_default();
    match (key.trim(), value.trim()) {
        (key, value) if !key.is_empty() && !value.is_empty() => Ok((key.into(), value.into())),
        _ => Err("expected KEY=VALUE, such as zone=a".to_owned()),
    }
}

/// An address at which others are to reach this process. Every client must read it alike, so it is
/// held to more than the system's resolver asks.
pub fn advertised(text: &str) -> Result<String, String> {
    let text = text.trim();
    let host = host_of(text).map_err(|flaw| format!("it {flaw}"))?;
    let is_many =
        |ip: IpAddr| ip.is_unspecified() || ip.is_multicast() || ip == Ipv4Addr::BROADCAST;
    let flaw = match text.parse::<SocketAddr>() {
        Ok(address) if is_many(address.ip().to_canonical()) => {
            "it names no single host: give one that clients can reach"
        }
        Err(_) if host.contains(':') => "an IPv6 address goes in brackets",
        Err(_) if host.chars().all(|c| c.is_ascii_digit() || c == '.') => {
            "its host is no name or IP address"
        }
        _ => return Ok(text.to_owned()),
    };
    Err(flaw.to_owned())
}

pub fn shuffle(text: &str) -> Result<ShuffleId, String> {
    match text.parse().map(ShuffleId) {
        Ok(shuffle) if shuffle != ShuffleId::NAMED_BLOCKS => Ok(shuffle),
        _ => Err(format!(
            "expected a number below {}",
            ShuffleId::NAMED_BLOCKS
        )),
    }
}

/// Either end may be left out.
pub fn range(text: &str) -> Result<Range<u32>, String> {
    let end = |text: &str, default| match text {
        "" => Some(default),
        _ => text.parse().ok(),
    };
    let ends = text.split_once("..");
    match ends.map(|(from, to)| (end(from, 0), end(to, u32::MAX))) {
        Some((Some(from), Some(to))) if from <= to => Ok(from..to),
        _ => Err("expected FROM..TO, with FROM at most TO".to_owned()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_as_people_write_them() {
        for text in ["4g", "4G", "4 GiB", "4Gi", "4096m", "4294967296"] {
            assert_eq!(size(text), Ok(4 << 30), "{text}");
        }
        assert_eq!(size("4GB"), Ok(4_000_000_000));
        assert!(size("lots").is_err() && size("-1g").is_err() && size("").is_err());
    }
}
