//! The handles and outputs that an engine would have kept of a shuffle with a map for each codec.

use std::fs;
use std::path::Path;

use crate::fixture::*;

pub const CODECS: [Codec; 4] = [Codec::None, Codec::Lz4, Codec::Snappy, Codec::Zstd];

pub fn keep(folder: &Path, handle: &ShuffleHandle, outputs: &[MapOutput]) {
    let shuffle = handle.shuffle().0;
    fs::write(folder.join(format!("{shuffle}.handle")), handle.to_bytes()).unwrap();
    for (map, output) in outputs.iter().enumerate() {
        let file = folder.join(format!("{shuffle}-{map}.output"));
        fs::write(file, output.to_bytes()).unwrap();
    }
}

pub fn outputs(folder: &Path, shuffle: u32) -> Vec<MapOutput> {
    let file = |map| fs::read(folder.join(format!("{shuffle}-{map}.output"))).unwrap();
    Vec::from_iter((0..CODECS.len()).map(|map| MapOutput::from_bytes(&file(map)).unwrap()))
}

/// Adds every map to `request`, and returns the decoded blocks in order.
pub async fn read(
    client: &Client,
    folder: &Path,
    shuffle: u32,
    mut request: ReadRequest,
) -> Result<Vec<u8>> {
    for output in outputs(folder, shuffle) {
        request.in_order().expect_output(&output);
    }
    let handle = fs::read(folder.join(format!("{shuffle}.handle"))).unwrap();
    let mut reader = client.reader(&ShuffleHandle::from_bytes(&handle)?, request)?;
    let mut bytes = Vec::new();
    while let Some(block) = within_deadline("a block", reader.next_block()).await? {
        bytes.extend(block.decode()?);
    }
    Ok(bytes)
}
