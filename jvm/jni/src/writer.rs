//! Exports for map tasks.

use faro_client::{Buffering, Client, Codec, Writer, WriterOptions};
use jni::objects::{JByteArray, JByteBuffer, JClass, JLongArray, JString};
use jni::sys::{jboolean, jint, jlong};
use jni::{EnvUnowned, jni_mangle};
use parking_lot::Mutex;

use crate::convert::{self, unsigned};
use crate::guard::{Failure, Result, guard};
use crate::object::{self, Address};

/// Empty once the writer has finished.
type Slot = Mutex<Option<Writer>>;

#[jni_mangle("faro.client.Native")]
pub fn open_writer(
    env: EnvUnowned,
    _: JClass,
    client: Address,
    plan: JByteArray,
    map: jint,
    attempt: jlong,
    codec: JString,
    row_fields: jint,
    key: JByteArray,
    ordered: jboolean,
) -> jlong {
    guard(env, |env| {
        let (client, threads) = client.get::<Client>()?;
        let handle = convert::handle(env, &plan)?;
        let mut options = WriterOptions::default();
        options.codec = match codec.try_to_string(env)?.as_str() {
            "none" => Codec::None,
            "lz4" => Codec::Lz4,
            "snappy" => Codec::Snappy,
            "zstd" => Codec::Zstd,
            other => return Err(Failure::invalid(format!("{other:?} is not a codec"))),
        };
        options.row_fields = row_fields.try_into().ok();
        options.key = convert::key(env, &key)?;
        if ordered {
            options.buffering = Buffering::Ordered;
        }
        let _runtime = threads.enter();
        let writer = client.writer(&handle, convert::attempt(map, attempt)?, &options);
        Ok(object::export(Slot::new(Some(writer)), threads))
    })
}

#[jni_mangle("faro.client.Native")]
pub fn write(env: EnvUnowned, _: JClass, writer: Address, mut batch: JByteBuffer, length: jint) {
    guard(env, |env| {
        let (slot, threads) = writer.get::<Slot>()?;
        let mut slot = slot.lock();
        let writer = slot.as_mut().ok_or_else(finished)?;
        let batch = convert::memory(env, &mut batch)?;
        let batch = batch.get(..unsigned(length)?).ok_or_else(cut_short)?;
        threads.wait(env, write_batch(writer, batch))?
    });
}

/// `Writer.java` gives the layout of a batch.
async fn write_batch(writer: &mut Writer, mut batch: &[u8]) -> Result<()> {
    while !batch.is_empty() {
        let (partition, rest) = batch.split_first_chunk().ok_or_else(cut_short)?;
        let (length, rest) = rest.split_first_chunk().ok_or_else(cut_short)?;
        let length = u32::from_be_bytes(*length) as usize;
        let (bytes, rest) = rest.split_at_checked(length).ok_or_else(cut_short)?;
        writer.write(u32::from_be_bytes(*partition), bytes).await?;
        batch = rest;
    }
    Ok(())
}

#[jni_mangle("faro.client.Native")]
pub fn finish<'local>(
    env: EnvUnowned<'local>,
    _: JClass<'local>,
    writer: Address,
) -> JLongArray<'local> {
    guard(env, |env| {
        let (slot, threads) = writer.get::<Slot>()?;
        let writer = slot.lock().take().ok_or_else(finished)?;
        let output = threads.wait(env, writer.finish())??;
        let sizes = output.sizes().iter().chain(output.plain_sizes());
        convert::long_array(env, sizes.copied())
    })
}

fn finished() -> Failure {
    Failure::invalid("the writer has finished")
}

fn cut_short() -> Failure {
    Failure::invalid("a batch of records is cut short")
}
