//! What the checks of all kinds of file share.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

pub const SET_ASIDE: &str = "it was set aside as damaged";

/// How much of a directory is read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Depth {
    Indexes,
    Blocks,
}

pub fn read_start(dir: &Path, name: impl Display, max_bytes: u64) -> io::Result<Vec<u8>> {
    let mut content = Vec::new();
    let file = File::open(dir.join(name.to_string()))?;
    file.take(max_bytes).read_to_end(&mut content)?;
    Ok(content)
}
