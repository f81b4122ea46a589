//! Frames: a protobuf header and a raw body. All numbers are little-endian.
//!
//! ```text
//! u32  bytes of header
//! u32  bytes of body
//! u32  CRC-32 of the two sizes and the header; the body's blocks have their own
//! ...  header
//! ...  body
//! ```

use std::io::{self, IoSlice};
use std::time::Duration;

use bytes::Bytes;
use prost::Message;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::timeout;

use crate::limits::{MAX_BODY_BYTES, MAX_HEADER_BYTES};

const PREFIX_BYTES: usize = 12;

/// The most data that an offer may bring along.
pub const MAX_OFFERED_BYTES: usize = 256 << 10;

/// How often a body that is still arriving is noted as progress.
pub const PROGRESS_EVERY: Duration = Duration::from_millis(200);

/// A frame that is ready to be sent.
#[derive(Debug)]
pub struct Frame {
    head: Vec<u8>,
    body: Vec<Bytes>,
}

impl Frame {
    /// Encodes `header`. The body is the pieces of `body`, which are not copied.
    pub fn new(header: &impl Message, body: Vec<Bytes>) -> Self {
        let header_bytes = header.encoded_len();
        let body_bytes: usize = body.iter().map(Bytes::len).sum();
        let mut head = Vec::with_capacity(PREFIX_BYTES + header_bytes);
        head.extend((header_bytes as u32).to_le_bytes());
        head.extend((body_bytes as u32).to_le_bytes());
        head.extend([0; 4]);
        header.encode(&mut head).expect("a Vec grows as needed");
        let checksum = checksum(&head[..8], &head[PREFIX_BYTES..]);
        head[8..PREFIX_BYTES].copy_from_slice(&checksum.to_le_bytes());
        Self { head, body }
    }

    /// The size of its body.
    pub fn body_bytes(&self) -> usize {
        self.body.iter().map(Bytes::len).sum()
    }

    /// Sends the frame in as few system calls as the socket allows. It fails if the other side
    /// takes nothing for as long as `stall`.
    pub async fn write(
        &self,
        out: &mut (impl AsyncWrite + Unpin),
        stall: Duration,
    ) -> io::Result<()> {
        let mut pieces = vec![IoSlice::new(&self.head)];
        pieces.extend(self.body.iter().map(|piece| IoSlice::new(piece)));
        let mut rest = &mut pieces[..];
        while !rest.is_empty() {
            match timeout(stall, out.write_vectored(rest)).await?? {
                0 => return Err(io::ErrorKind::WriteZero.into()),
                written => IoSlice::advance_slices(&mut rest, written),
            }
        }
        timeout(stall, out.flush()).await?
    }
}

/// Reads a frame up to its body, and returns the header and the size of the body. The caller
/// reads that straight to where it belongs. A broken layout is [`io::ErrorKind::InvalidData`].
pub async fn read_header<M: Message + Default>(
    input: &mut (impl AsyncRead + Unpin),
) -> io::Result<(M, usize)> {
    let mut prefix = [0; PREFIX_BYTES];
    input.read_exact(&mut prefix).await?;
    let field = |at: usize| u32::from_le_bytes(std::array::from_fn(|byte| prefix[at + byte]));
    let header_bytes = within("header", field(0), MAX_HEADER_BYTES)?;
    let body_bytes = within("body", field(4), MAX_BODY_BYTES)?;

    // Memory follows the bytes that arrive, not the size that is claimed.
    let mut header = Vec::with_capacity(header_bytes.min(64 << 10));
    let mut rest = input.take(header_bytes as u64);
    while header.len() < header_bytes {
        if rest.read_buf(&mut header).await? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
    }
    if field(8) != checksum(&prefix[..8], &header) {
        return Err(invalid("a frame's header fails its checksum"));
    }
    let header = M::decode(&header[..])
        .map_err(|error| invalid(format!("a frame's header is malformed: {error}")))?;
    Ok((header, body_bytes))
}

/// Reads past a body that nobody wants.
pub async fn skip_body(input: &mut (impl AsyncRead + Unpin), bytes: usize) -> io::Result<()> {
    let skipped = tokio::io::copy(&mut input.take(bytes as u64), &mut tokio::io::sink()).await?;
    if skipped < bytes as u64 {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok(())
}

/// The error for a frame that breaks the protocol.
pub fn invalid(cause: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.to_string())
}

fn within(part: &str, bytes: u32, limit: usize) -> io::Result<usize> {
    if bytes as usize > limit {
        return Err(invalid(format!(
            "a frame's {part} of {bytes} bytes is over the limit of {limit}"
        )));
    }
    Ok(bytes as usize)
}

fn checksum(sizes: &[u8], header: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(sizes);
    hasher.update(header);
    hasher.finalize()
}

/// The CRC-32 of a body that comes in pieces.
pub fn body_checksum(body: &[Bytes]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    body.iter().for_each(|piece| hasher.update(piece));
    hasher.finalize()
}
