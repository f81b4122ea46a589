//! The values that payloads are made of. Numbers are varints, and a struct is its fields in order.

use std::time::Duration;

use faro_proto::limits::MAX_BODY_BYTES;
use faro_proto::{
    AppId, Attempt, Malformed, ShuffleId, SliceInfo, SliceName, StorageLevel, TileId, TileSpec,
    varint,
};

use super::frame::require;

pub trait Field: Sized {
    fn put(&self, out: &mut Vec<u8>);
    fn get(input: &mut &[u8]) -> Result<Self, Malformed>;
}

/// Implements [`Field`] for a struct whose fields need no check beyond their own.
macro_rules! fields {
    ($name:ident { $($field:tt),+ }) => {
        impl Field for $name {
            fn put(&self, out: &mut Vec<u8>) {
                $(self.$field.put(out);)+
            }

            fn get(input: &mut &[u8]) -> Result<Self, faro_proto::Malformed> {
                Ok(Self { $($field: Field::get(input)?),+ })
            }
        }
    };
}
pub(super) use fields;

fields!(ShuffleId { 0 });
fields!(Attempt { map, id });
fields!(SliceName { attempt, run });
fields!(TileId {
    app,
    shuffle,
    group,
    range
});

/// Appends a length and that many bytes.
pub fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    (bytes.len() as u64).put(out);
    out.extend_from_slice(bytes);
}

pub fn get_bytes<'a>(input: &mut &'a [u8]) -> Result<&'a [u8], Malformed> {
    let length = u32::get(input)? as usize;
    let bytes = input.split_off(..length);
    bytes.ok_or_else(|| Malformed::new("a field is cut short"))
}

impl Field for u64 {
    fn put(&self, out: &mut Vec<u8>) {
        varint::put(out, *self);
    }

    fn get(input: &mut &[u8]) -> Result<Self, Malformed> {
        varint::get(input)
    }
}

impl Field for u32 {
    fn put(&self, out: &mut Vec<u8>) {
        varint::put(out, (*self).into());
    }

    fn get(input: &mut &[u8]) -> Result<Self, Malformed> {
        varint::get_u32(input)
    }
}

impl Field for Duration {
    fn put(&self, out: &mut Vec<u8>) {
        self.as_secs().put(out);
        self.subsec_nanos().put(out);
    }

    fn get(input: &mut &[u8]) -> Result<Self, Malformed> {
        let (seconds, nanos) = (u64::get(input)?, u32::get(input)?);
        require(nanos < 1_000_000_000, "a duration is out of range")?;
        Ok(Self::new(seconds, nanos))
    }
}

impl Field for AppId {
    fn put(&self, out: &mut Vec<u8>) {
        put_bytes(out, self.as_str().as_bytes());
    }

    fn get(input: &mut &[u8]) -> Result<Self, Malformed> {
        let text = str::from_utf8(get_bytes(input)?);
        Self::new(text.map_err(|_| Malformed::new("an app id is not UTF-8"))?)
    }
}

impl Field for TileSpec {
    fn put(&self, out: &mut Vec<u8>) {
        u32::from(self.level.code()).put(out);
        u32::from(self.replicas).put(out);
    }

    fn get(input: &mut &[u8]) -> Result<Self, Malformed> {
        Self::new(StorageLevel::from_code(u32::get(input)?)?, u32::get(input)?)
    }
}

impl Field for SliceInfo {
    fn put(&self, out: &mut Vec<u8>) {
        self.name.put(out);
        u32::from(self.sealed).put(out);
        self.fingerprint.put(out);
        self.bytes.put(out);
    }

    fn get(input: &mut &[u8]) -> Result<Self, Malformed> {
        let (name, sealed) = (Field::get(input)?, u32::get(input)?);
        require(sealed <= 1, "a slice's seal is neither 0 nor 1")?;
        let info = Self {
            name,
            sealed: sealed == 1,
            fingerprint: Field::get(input)?,
            bytes: Field::get(input)?,
        };
        require(
            info.bytes as usize <= MAX_BODY_BYTES,
            "a slice is too large",
        )?;
        Ok(info)
    }
}
