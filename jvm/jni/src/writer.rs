//! Exports for map tasks.

use std::pin::pin;

use faro_client::setback::{Setback, SetbackKind};
use faro_client::{Buffering, Client, Codec, Writer, WriterOptions};
use futures::future::Either;
use jni::objects::{JByteArray, JByteBuffer, JClass, JLongArray, JObject, JString, JValue};
use jni::sys::{jboolean, jint, jlong};
use jni::{Env, EnvUnowned, jni_mangle, jni_sig, jni_str};
use parking_lot::Mutex;
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

use crate::convert::{self, unsigned};
use crate::guard::{Failure, Result, guard};
use crate::object::{self, Address};
use crate::threads::Threads;

/// Empty once the writer has finished.
type Slot = Mutex<Option<(Writer, UnboundedReceiver<Setback>)>>;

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
        let (sender, setbacks) = unbounded_channel();
        options.setbacks = Some(sender);
        let _runtime = threads.enter();
        let writer = client.writer(&handle, convert::attempt(map, attempt)?, &options);
        Ok(object::export(Slot::new(Some((writer, setbacks))), threads))
    })
}

#[jni_mangle("faro.client.Native")]
pub fn write(
    env: EnvUnowned,
    _: JClass,
    writer: Address,
    mut batch: JByteBuffer,
    length: jint,
    listener: JObject,
) {
    guard(env, |env| {
        let (slot, threads) = writer.get::<Slot>()?;
        let mut slot = slot.lock();
        let (writer, setbacks) = slot.as_mut().ok_or_else(finished)?;
        let batch = convert::memory(env, &mut batch)?;
        let batch = batch.get(..unsigned(length)?).ok_or_else(cut_short)?;
        wait_and_tell(
            env,
            threads,
            write_batch(writer, batch),
            setbacks,
            &listener,
        )?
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
    listener: JObject<'local>,
) -> JLongArray<'local> {
    guard(env, |env| {
        let (slot, threads) = writer.get::<Slot>()?;
        let (writer, mut setbacks) = slot.lock().take().ok_or_else(finished)?;
        let output = wait_and_tell(env, threads, writer.finish(), &mut setbacks, &listener)??;
        let sizes = output.sizes().iter().chain(output.plain_sizes());
        convert::long_array(env, sizes.copied())
    })
}

/// Waits for `work`, and meanwhile hands setbacks to a `WriteListener`, which may throw.
fn wait_and_tell<T>(
    env: &mut Env,
    threads: &Threads,
    work: impl Future<Output = T>,
    setbacks: &mut UnboundedReceiver<Setback>,
    listener: &JObject,
) -> Result<T> {
    let mut work = pin!(work);
    loop {
        let next = async {
            tokio::select! {
                biased;
                Some(setback) = setbacks.recv() => Either::Left(setback),
                done = &mut work => Either::Right(done),
            }
        };
        let mut waiting = match threads.wait(env, next)? {
            Either::Left(setback) => vec![setback],
            Either::Right(done) => return Ok(done),
        };
        // Slices meet the same trouble together, and one call serves them all.
        waiting.extend(std::iter::from_fn(|| setbacks.try_recv().ok()));
        let mut needs_room = false;
        for setback in &waiting {
            match &setback.kind {
                SetbackKind::NeedsRoom => needs_room = true,
                SetbackKind::Stuck {
                    cause,
                    lacking_bytes,
                } => {
                    let cause = JString::new(env, cause)?;
                    let arguments = [
                        JValue::Object(&cause),
                        JValue::Int(lacking_bytes.cast_signed()),
                    ];
                    let signature = jni_sig!("(Ljava/lang/String;I)V");
                    env.call_method(listener, jni_str!("stuck"), signature, &arguments)?;
                }
            }
        }
        if needs_room {
            env.call_method(listener, jni_str!("needsRoom"), jni_sig!("()V"), &[])?;
        }
    }
}

fn finished() -> Failure {
    Failure::invalid("the writer has finished")
}

fn cut_short() -> Failure {
    Failure::invalid("a batch of records is cut short")
}
