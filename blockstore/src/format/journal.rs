//! The journal's file: batches of records. The first batch is a snapshot of all that came before.

use faro_proto::{AppId, Attempt, Malformed, ShuffleId, SliceIndex, SliceInfo, TileId, TileSpec};

use super::fields::{Field, fields, get_bytes, put_bytes};
use super::frame::{self, Flaw, Kind, require};
use super::lease::Lease;

/// The most of a journal that is read. It is more than the store ever writes, and bounds what a
/// stray file can make it allocate.
pub const MAX_JOURNAL_BYTES: u64 = 1 << 30;

/// Orders batches over all disks and restarts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stamp {
    /// Rises with each start of the store.
    pub epoch: u64,
    /// Counts that start's batches.
    pub batch: u64,
}

fields!(Stamp { epoch, batch });

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Record<'a> {
    /// The app was removed at this tick, so its segments with lower ids are dead.
    RemoveApp(AppId, u64),
    /// The shuffle's attempts with ids up to this mark were removed.
    RemoveShuffle(AppId, ShuffleId, u64),
    RemoveAttempt(TileId, TileSpec, Attempt),
    Lease(AppId, Lease),
    Slice(JournaledSlice<'a>),
}

/// A small `DISK_ONLY` slice, or a slice of a small tile that a stop has kept.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct JournaledSlice<'a> {
    pub tile: TileId,
    pub spec: TileSpec,
    pub info: SliceInfo,
    pub index: SliceIndex,
    pub data: &'a [u8],
}

impl<'a> Record<'a> {
    pub fn encode(&self, out: &mut Vec<u8>) {
        macro_rules! put {
            ($tag:literal, $($field:expr),+) => {{
                out.push($tag);
                $($field.put(out);)+
            }};
        }
        match self {
            Self::RemoveApp(app, below) => put!(1, app, below),
            Self::RemoveShuffle(app, shuffle, mark) => put!(2, app, shuffle, mark),
            Self::RemoveAttempt(tile, spec, attempt) => put!(3, tile, spec, attempt),
            Self::Lease(app, lease) => put!(4, app, lease),
            Self::Slice(slice) => {
                put!(5, slice.tile, slice.spec, slice.info);
                put_bytes(out, &slice.index.encode());
                put_bytes(out, slice.data);
            }
        }
    }

    /// Takes one record off the front of `input`.
    pub fn decode(input: &mut &'a [u8]) -> Result<Self, Malformed> {
        fn get<T: Field>(input: &mut &[u8]) -> Result<T, Malformed> {
            T::get(input)
        }
        Ok(match u32::get(input)? {
            1 => Self::RemoveApp(get(input)?, get(input)?),
            2 => Self::RemoveShuffle(get(input)?, get(input)?, get(input)?),
            3 => Self::RemoveAttempt(get(input)?, get(input)?, get(input)?),
            4 => Self::Lease(get(input)?, get(input)?),
            5 => Self::Slice(JournaledSlice::decode(input)?),
            tag => return Err(Malformed::new(format!("record type {tag} is unknown"))),
        })
    }
}

impl<'a> JournaledSlice<'a> {
    fn decode(input: &mut &'a [u8]) -> Result<Self, Malformed> {
        let slice = Self {
            tile: Field::get(input)?,
            spec: Field::get(input)?,
            info: Field::get(input)?,
            index: SliceIndex::decode(get_bytes(input)?)?,
            data: get_bytes(input)?,
        };
        let sizes = [slice.index.data_bytes(), slice.info.bytes as usize];
        require(sizes == [slice.data.len(); 2], "a slice's sizes disagree")?;
        Ok(slice)
    }
}

/// Frames records that are already encoded.
pub fn encode_batch(stamp: Stamp, records: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(records.len() + 64);
    frame::put(&mut out, Kind::Batch, |out| {
        stamp.put(out);
        out.extend_from_slice(records);
    });
    out
}

/// What can be read of a journal.
#[derive(Debug)]
pub struct Replay {
    /// The stamp of the last whole batch.
    pub stamp: Stamp,
    /// The records of all whole batches, still encoded.
    pub records: Vec<u8>,
    /// How much of `records` is from the first batch.
    pub first_batch_bytes: usize,
    /// Whether something other than a whole batch follows.
    pub torn: bool,
}

impl Replay {
    /// Reads batches up to the first that is not whole. Fails if that is the snapshot.
    pub fn decode(mut input: &[u8]) -> Result<Self, Flaw> {
        let (stamp, snapshot) = decode_batch(&mut input)?;
        let mut replay = Self {
            stamp,
            records: snapshot.to_vec(),
            first_batch_bytes: snapshot.len(),
            torn: false,
        };
        while !input.is_empty() && !replay.torn {
            match decode_batch(&mut input) {
                Ok((stamp, records)) if replay.stamp.is_followed_by(stamp) => {
                    replay.stamp = stamp;
                    replay.records.extend_from_slice(records);
                }
                Err(Flaw::Newer(version)) => return Err(Flaw::Newer(version)),
                _ => replay.torn = true,
            }
        }
        Ok(replay)
    }

    /// Whether `file`, which this was decoded from, has a whole batch beyond the last that was
    /// read. It tries every offset, since the damage in between may have hit a batch's length.
    pub fn has_later_batch(&self, file: &[u8]) -> bool {
        let is_later = |next: Stamp| next.epoch == self.stamp.epoch && next > self.stamp;
        let mut rests = (0..file.len()).map(|offset| &file[offset..]);
        rests.any(|mut rest| {
            let mut payload = rest.get(frame::OVERHEAD_BYTES..).unwrap_or_default();
            rest.starts_with(frame::MAGIC)
                && Stamp::get(&mut payload).is_ok_and(is_later)
                && decode_batch(&mut rest).is_ok()
        })
    }
}

impl Stamp {
    fn is_followed_by(self, next: Self) -> bool {
        next.epoch == self.epoch && next.batch.checked_sub(1) == Some(self.batch)
    }
}

fn decode_batch<'a>(input: &mut &'a [u8]) -> Result<(Stamp, &'a [u8]), Flaw> {
    let mut payload = frame::get(input, Kind::Batch)?;
    let stamp = Stamp::get(&mut payload)?;
    let mut unchecked = payload;
    while !unchecked.is_empty() {
        Record::decode(&mut unchecked)?;
    }
    Ok((stamp, payload))
}
