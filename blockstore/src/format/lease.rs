//! An app's lease, as the journal and the bucket keep it.

use std::time::{Duration, SystemTime};

use bytes::{Buf, BufMut};
use faro_proto::{AppId, Malformed};

use super::fields::{Field, fields};
use super::frame::{self, Flaw, Kind};

/// The most of a lease object that is read. It leaves room for what a later version may add.
pub const MAX_LEASE_BYTES: u64 = 64 << 10;

/// An app's lease. The store keeps it and never acts on it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Lease {
    /// How long each renewal lasts.
    pub length: Duration,
    /// How much was left when it was stored.
    pub remaining: Duration,
}

fields!(Lease { length, remaining });

/// The content of an app's lease object in the bucket.
#[derive(Debug, PartialEq, Eq)]
pub struct BucketLease {
    pub app: AppId,
    pub length: Duration,
    pub deadline: SystemTime,
}

impl BucketLease {
    /// Times are of fixed width, so a renewal between a listing and a read leaves the size right.
    pub fn encode(&self) -> Vec<u8> {
        let since_epoch = self.deadline.duration_since(SystemTime::UNIX_EPOCH);
        let mut out = Vec::new();
        frame::put(&mut out, Kind::Lease, |out| {
            self.app.put(out);
            for time in [self.length, since_epoch.unwrap_or_default()] {
                out.put_u64_le(time.as_secs());
                out.put_u32_le(time.subsec_nanos());
            }
        });
        out
    }

    pub fn decode(mut input: &[u8]) -> Result<Self, Flaw> {
        let input = &mut frame::get(&mut input, Kind::Lease)?;
        let app = AppId::get(input)?;
        let mut time = || {
            let seconds = Duration::from_secs(input.try_get_u64_le().ok()?);
            seconds.checked_add(Duration::from_nanos(input.try_get_u32_le().ok()?.into()))
        };
        let length = time();
        let deadline = time().and_then(|since| SystemTime::UNIX_EPOCH.checked_add(since));
        let (length, deadline) = length
            .zip(deadline)
            .ok_or_else(|| Malformed::new("a lease is out of range"))?;
        Ok(Self {
            app,
            length,
            deadline,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_deadline_that_no_clock_can_hold_is_damage() {
        let mut encoded = Vec::new();
        frame::put(&mut encoded, Kind::Lease, |out| {
            AppId::new("app").unwrap().put(out);
            out.put_bytes(0, 12);
            out.put_u64_le(u64::MAX);
            out.put_u32_le(0);
        });
        let decoded = BucketLease::decode(&encoded);
        assert!(matches!(decoded, Err(Flaw::Damaged(_))));
    }
}
