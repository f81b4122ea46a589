//! Exports for reduce tasks.

use std::time::{Duration, Instant};

use faro_client::{Client, ReadRequest, Reader};
use futures::FutureExt;
use jni::objects::{JByteArray, JByteBuffer, JClass, JIntArray, JLongArray};
use jni::sys::{jint, jlong};
use jni::{EnvUnowned, jni_mangle};
use parking_lot::Mutex;

use crate::convert::{self, unsigned};
use crate::guard::{Failure, Result, guard};
use crate::object::{self, Address};

/// The most bytes that one block decodes to.
const MAX_CONTENT_BYTES: usize = 1 << 20;

/// The numbers in a report before its portion ends. `BatchSource.java` gives the layout.
const REPORT_HEAD: usize = 3;

#[jni_mangle("faro.client.Native")]
pub fn open_reader(
    env: EnvUnowned,
    _: JClass,
    client: Address,
    plan: JByteArray,
    key: JByteArray,
    start_partition: jint,
    end_partition: jint,
    maps: JIntArray,
    attempts: JLongArray,
    partitions: JIntArray,
) -> jlong {
    guard(env, |env| {
        let (client, threads) = client.get::<Client>()?;
        let handle = convert::handle(env, &plan)?;
        let attempts = convert::attempts(env, &maps, &attempts)?;
        let partitions = convert::elements(env, &partitions)?;
        if attempts.len() != partitions.len() {
            return Err(Failure::invalid("attempts and partitions differ in number"));
        }
        let mut request = ReadRequest::new(unsigned(start_partition)?..unsigned(end_partition)?);
        // A paused reader needs a fixed order to find its place again, and Spark needs it for a
        // limit after a sort.
        request.in_order();
        if let Some(key) = convert::key(env, &key)? {
            request.decrypt_with(key);
        }
        for (attempt, partition) in attempts.into_iter().zip(partitions) {
            request.expect(attempt, unsigned(partition)?);
        }
        let _runtime = threads.enter();
        let reader = client.reader(&handle, request)?;
        Ok(object::export(Mutex::new(reader), threads))
    })
}

#[jni_mangle("faro.client.Native")]
pub fn fill(
    env: EnvUnowned,
    _: JClass,
    reader: Address,
    mut buffer: JByteBuffer,
    report: JLongArray,
) -> jint {
    guard(env, |env| {
        let (reader, threads) = reader.get::<Mutex<Reader>>()?;
        let buffer = convert::memory(env, &mut buffer)?;
        let max_ends = report.len(env)?.saturating_sub(REPORT_HEAD);
        if buffer.len() < MAX_CONTENT_BYTES || max_ends == 0 {
            return Err(Failure::invalid("a read buffer has no room for a block"));
        }
        let batch = threads.wait(env, read_batch(&mut reader.lock(), buffer, max_ends))??;
        let head: [jlong; REPORT_HEAD] = [
            batch.length as jlong,
            batch.stored_bytes as jlong,
            batch.waited.as_nanos() as jlong,
        ];
        report.set_region(env, 0, &head)?;
        report.set_region(env, REPORT_HEAD as jint, &batch.ends)?;
        Ok(match batch.blocks {
            0 => -1,
            _ => batch.ends.len() as jint,
        })
    })
}

#[derive(Default)]
struct Batch {
    blocks: usize,
    length: usize,
    stored_bytes: usize,
    waited: Duration,
    /// The offsets at which portions end. A portion is one attempt's output for one partition.
    ends: Vec<jlong>,
}

/// Waits for one block, and adds those that are ready. No blocks means that all has been read.
async fn read_batch(reader: &mut Reader, buffer: &mut [u8], max_ends: usize) -> Result<Batch> {
    let mut batch = Batch::default();
    let start = Instant::now();
    let mut next = reader.next_block().await?;
    batch.waited = start.elapsed();
    while let Some(block) = next {
        let end = batch.length + block.len();
        block.decode_into(&mut buffer[batch.length..end])?;
        batch.blocks += 1;
        batch.length = end;
        batch.stored_bytes += block.stored_len();
        if block.is_last() {
            batch.ends.push(end as jlong);
        }
        if buffer.len() - end < MAX_CONTENT_BYTES || batch.ends.len() == max_ends {
            break;
        }
        next = reader.next_block().now_or_never().transpose()?.flatten();
    }
    Ok(batch)
}
