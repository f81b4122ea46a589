//! Times the row codec beside LZ4, on the uncompressed map output of Spark SQL.

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Result, ensure};
use faro_client::Codec;
use faro_client::stages::{Compressor, decompress};
use serde_json::{Value, json};

/// About what a writer's buffer holds of each partition.
const BLOCK_BYTES: usize = 64 << 10;

#[derive(clap::Args)]
pub struct Args {
    /// Spark's `shuffle_*.data` files, each with its `.index` beside it
    files: Vec<PathBuf>,
}

#[derive(Default)]
struct Cost {
    bytes: usize,
    encode_seconds: f64,
    decode_seconds: f64,
}

/// The files do not say, but a row's words end where the row does, or where a word points.
fn count_fields(mut rows: &[u8]) -> u32 {
    let mut words = usize::MAX;
    while let Some((length, rest)) = rows.split_first_chunk()
        && let Some((row, later)) = rest.split_at_checked(u32::from_be_bytes(*length) as usize)
    {
        words = words.min(row.len() / 8);
        for (at, word) in row.as_chunks().0.iter().enumerate().take(words).skip(1) {
            let word = u64::from_le_bytes(*word) as usize;
            let (offset, length) = (word >> 32, word as u32 as usize);
            if offset > 8 * at && offset % 8 == 0 && length > 0 && offset + length <= row.len() {
                words = words.min(offset / 8);
            }
        }
        rows = later;
    }
    (words - words.div_ceil(65)) as u32
}

fn partitions<'a>(data: &'a [u8], file: &Path) -> Result<Vec<&'a [u8]>> {
    let index = std::fs::read(file.with_extension("index"))?;
    let offsets = index.as_chunks().0.iter();
    let offsets = Vec::from_iter(offsets.map(|it| u64::from_be_bytes(*it) as usize));
    Ok(offsets.windows(2).map(|it| &data[it[0]..it[1]]).collect())
}

pub fn run(args: Args) -> Result<Value> {
    let (mut room, mut decoded) = (vec![0; 2 * BLOCK_BYTES], vec![0; BLOCK_BYTES]);
    let (mut costs, mut content_bytes) = (<[Cost; 2]>::default(), 0);
    for file in &args.files {
        let data = std::fs::read(file)?;
        content_bytes += data.len();
        let fields = [None, Some(count_fields(&data))];
        let mut compressors = fields.map(|fields| Compressor::new(Codec::Lz4, fields));
        for block in (partitions(&data, file)?.iter()).flat_map(|it| it.chunks(BLOCK_BYTES)) {
            // A writer has just gathered the block, so it is in the cache for both.
            let (block, decoded) = (block.to_vec(), &mut decoded[..block.len()]);
            for (compressor, cost) in compressors.iter_mut().zip(&mut costs) {
                decoded.fill(0xa5);
                let began = Instant::now();
                let (payload, code) = compressor.compress(&block, &mut room);
                let encoded = Instant::now();
                let is_decoded = decompress(code, payload, decoded);
                cost.decode_seconds += encoded.elapsed().as_secs_f64();
                cost.encode_seconds += (encoded - began).as_secs_f64();
                cost.bytes += payload.len();
                ensure!(is_decoded && *decoded == block, "a block has changed");
            }
        }
    }
    let megabytes = content_bytes as f64 / 1e6;
    let [lz4, columns] = costs.map(|cost| {
        json!({
            "MB": cost.bytes as f64 / 1e6,
            "encode MB/s": megabytes / cost.encode_seconds,
            "decode MB/s": megabytes / cost.decode_seconds,
        })
    });
    Ok(json!({ "LZ4": lz4, "columns": columns }))
}
