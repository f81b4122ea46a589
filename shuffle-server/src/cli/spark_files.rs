//! Spark's `shuffle_S_M_0.data` and its `.index`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use faro_proto::limits::MAX_PARTITIONS;
use tokio::io::{AsyncBufReadExt, BufReader};

const OFFSET_BYTES: u64 = 8;

/// One map's files, which are known to agree.
pub struct MapFiles {
    pub data: PathBuf,
    pub attempt_id: u64,
    /// The bytes of each partition.
    pub sizes: Vec<u64>,
}

impl MapFiles {
    /// Every error names the file at fault.
    pub fn check(data: &Path) -> Result<Self> {
        let attempt_id = attempt_id(data)
            .with_context(|| format!("{} is not named like shuffle_S_M_0.data", data.display()))?;
        let size = |path: &Path| {
            file_size(path).with_context(|| format!("cannot read {}", path.display()))
        };
        let (data_bytes, index) = (size(data)?, index_of(data));
        let index_bytes = size(&index)?;
        let sizes = read_index(&index, index_bytes).with_context(|| index.display().to_string())?;
        let end: u64 = sizes.iter().sum();
        ensure!(
            end == data_bytes,
            "{} ends at byte {end}, but {} has {data_bytes} bytes",
            index.display(),
            data.display()
        );
        Ok(Self {
            data: data.to_owned(),
            attempt_id,
            sizes,
        })
    }

    /// Passes the data to `take` in pieces, each with its partition.
    pub async fn read(&self, mut take: impl AsyncFnMut(u32, &[u8]) -> Result<()>) -> Result<()> {
        let mut data = BufReader::with_capacity(1 << 20, tokio::fs::File::open(&self.data).await?);
        for (partition, &size) in (0..).zip(&self.sizes) {
            let mut left = size;
            while left > 0 {
                let bytes = data.fill_buf().await?;
                ensure!(!bytes.is_empty(), "it has shrunk since it was checked");
                let taken = left.min(bytes.len() as u64) as usize;
                take(partition, &bytes[..taken]).await?;
                data.consume(taken);
                left -= taken as u64;
            }
        }
        Ok(())
    }
}

/// Beside the data, or else where Spark has it: it hashes each name to one of a block manager's
/// folders, which are named by two hex digits.
fn index_of(data: &Path) -> PathBuf {
    let beside = data.with_extension("index");
    let hashed = || {
        let (folder, name) = (data.parent()?, beside.file_name()?);
        let mut places = (0..=u8::MAX).map(|hash| folder.join(format!("../{hash:02x}")).join(name));
        places.find(|place| place.exists())
    };
    match beside.exists() {
        true => beside,
        false => hashed().unwrap_or(beside),
    }
}

fn attempt_id(data: &Path) -> Option<u64> {
    let name = data.file_name()?.to_str()?;
    let numbers = name.strip_prefix("shuffle_")?.strip_suffix("_0.data")?;
    let (shuffle, attempt) = numbers.split_once('_')?;
    shuffle.parse::<u32>().ok().and(attempt.parse().ok())
}

/// Also shows that the file can be opened. A pipe would block that, so its kind is checked first.
fn file_size(path: &Path) -> Result<u64> {
    let metadata = std::fs::metadata(path)?;
    ensure!(metadata.is_file(), "it is not a regular file");
    Ok(std::fs::File::open(path)?.metadata()?.len())
}

fn read_index(path: &Path, bytes: u64) -> Result<Vec<u64>> {
    ensure!(
        bytes >= 2 * OFFSET_BYTES && bytes.is_multiple_of(OFFSET_BYTES),
        "the index is cut short at {bytes} bytes"
    );
    ensure!(
        bytes / OFFSET_BYTES - 1 <= MAX_PARTITIONS.into(),
        "the index is over the limit of {MAX_PARTITIONS} partitions"
    );
    let index = std::fs::read(path)?;
    let mut offsets = index.as_chunks().0.iter().copied().map(i64::from_be_bytes);
    let Some(mut start @ 0) = offsets.next() else {
        bail!("the index does not start at byte 0");
    };
    let mut sizes = Vec::new();
    for (partition, end) in offsets.enumerate() {
        if end < start {
            bail!("the index runs backwards at partition {partition}");
        }
        sizes.push((end - start) as u64);
        start = end;
    }
    Ok(sizes)
}
