//! Rows as Spark writes them, and their way through a writer's codec.

use rand::rngs::SmallRng;
use rand::{Rng, RngExt, SeedableRng};

use crate::Codec;
use crate::codec::Encoded;
use crate::compression::decompress;
use crate::rows::RowCodec;

#[derive(Debug, Clone)]
pub enum Value {
    Null,
    Word(u64),
    Bytes(Vec<u8>),
    /// A null decimal keeps its slot.
    Decimal(Option<Vec<u8>>),
}

pub fn rng(seed: u64) -> SmallRng {
    SmallRng::seed_from_u64(seed)
}

pub fn noise(rng: &mut SmallRng, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    rng.fill_bytes(&mut bytes);
    bytes
}

/// One row, after its length.
pub fn row(values: &[Value]) -> Vec<u8> {
    let null_bytes = values.len().div_ceil(64) * 8;
    let mut row = vec![0; null_bytes + 8 * values.len()];
    for (field, value) in values.iter().enumerate() {
        let mut slot = |bytes: &[u8], size: usize| {
            let offset = row.len();
            row.extend(bytes);
            row.resize(offset + size, 0);
            (offset << 32 | bytes.len()) as u64
        };
        let word = match value {
            Value::Null => 0,
            Value::Word(word) => *word,
            Value::Bytes(bytes) => slot(bytes, bytes.len().next_multiple_of(8)),
            Value::Decimal(bytes) => slot(bytes.as_deref().unwrap_or_default(), 16),
        };
        row[null_bytes + 8 * field..][..8].copy_from_slice(&word.to_le_bytes());
        if matches!(value, Value::Null | Value::Decimal(None)) {
            row[field / 8] |= 1 << (field % 8);
        }
    }
    [&(row.len() as u32).to_be_bytes(), &row[..]].concat()
}

/// Rows of random types, in which each column has a pattern and a share of nulls of its own.
pub fn random_table(seed: u64, fields: usize, rows: usize) -> Vec<u8> {
    let mut rng = rng(seed);
    let columns: Vec<_> = (0..fields).map(|_| column(&mut rng, rows)).collect();
    let values = |at: usize| Vec::from_iter(columns.iter().map(|column| column[at].clone()));
    (0..rows).flat_map(|at| row(&values(at))).collect()
}

fn column(rng: &mut SmallRng, rows: usize) -> Vec<Value> {
    const EDGES: [u64; 6] = [
        0,
        1,
        u64::MAX,
        1 << 63,
        (1 << 63) - 1,
        0x7ff8_0000_0000_0001,
    ];
    let (kind, base, shift) = (
        rng.random_range(0..9),
        rng.next_u64(),
        rng.random_range(0..64),
    );
    let [nulls, repeats, echoes] =
        [(); 3].map(|()| [0.0, 0.0, 0.1, 0.9, 1.0][rng.random_range(0..5)]);
    let mut column: Vec<Value> = Vec::new();
    for at in 0..rows {
        let (bits, length) = (rng.next_u64() >> shift, rng.random_range(0..=16));
        let value = match kind {
            _ if at > 0 && rng.random_bool(repeats * 0.9) => column[at - 1].clone(),
            _ if at > 20 && rng.random_bool(echoes) => column[rng.random_range(0..20)].clone(),
            8 if rng.random_bool(nulls) => Value::Decimal(None),
            _ if rng.random_bool(nulls) => Value::Null,
            0 => Value::Word(bits),
            1 => Value::Word(base.wrapping_add(bits)),
            2 => Value::Word(base.wrapping_add(1000 * at as u64 + bits % 8)),
            3 => Value::Word(u64::from(rng.random_range(-50..50) as u32)),
            4 => Value::Word(EDGES[rng.random_range(0..EDGES.len())]),
            5 => Value::Bytes(vec![0; length]),
            6 => Value::Bytes(noise(rng, length)),
            7 => Value::Bytes(noise(rng, length * 7)),
            _ => Value::Decimal(Some(noise(rng, length))),
        };
        column.push(value);
    }
    column
}

/// Fails unless the block comes back exactly.
pub fn round_trip(codec: &mut RowCodec, partition: u32, content: &[u8]) -> Encoded {
    let mut room = vec![0; Codec::room_for(content.len())];
    let encoded = codec.encode(partition, content, &mut room);
    assert!(encoded.bytes <= content.len());
    if encoded.code != Codec::None as u8 {
        let mut decoded = vec![0xa5; content.len()];
        assert!(decompress(
            encoded.code,
            &room[..encoded.bytes],
            &mut decoded
        ));
        assert!(decoded == content, "the content has changed");
    }
    encoded
}
