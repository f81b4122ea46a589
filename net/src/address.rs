//! Addresses as users write them.

use std::net::{Ipv6Addr, SocketAddrV6};

const MAX_NAME_BYTES: usize = 254;
const MAX_LABEL_BYTES: usize = 63;

/// The host of a `HOST:PORT` to which one could connect, without any brackets. An error completes a
/// sentence that starts with the address.
pub fn host_of(address: &str) -> Result<&str, &'static str> {
    if address.contains('/') {
        return Err("is not HOST:PORT, but a URL or a path");
    }
    let split = address.rsplit_once(':').filter(|_| !address.ends_with(']'));
    let (host, port) = split.ok_or("is not HOST:PORT")?;
    if !matches!(port.parse::<u16>(), Ok(1..)) {
        return Err("is not HOST:PORT with a port of 1 to 65535");
    }
    if address.parse::<SocketAddrV6>().is_ok() || host.parse::<Ipv6Addr>().is_ok() {
        return Ok(host.trim_matches(['[', ']']));
    }
    match host {
        "" => Err("is not HOST:PORT: it has no host"),
        _ if host.contains(':') => Err("is not HOST:PORT: an IPv6 address goes in brackets"),
        _ if is_name(host) => Ok(host),
        _ => Err("is not HOST:PORT: its host is no name or IP address"),
    }
}

/// Underscores are allowed, as resolvers allow them. IPv4 addresses have this form too.
fn is_name(host: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
    let is_label =
        |label: &str| (1..=MAX_LABEL_BYTES).contains(&label.len()) && label.bytes().all(is_allowed);
    let mut labels = host.strip_suffix('.').unwrap_or(host).split('.');
    host.len() <= MAX_NAME_BYTES && labels.all(is_label)
}
