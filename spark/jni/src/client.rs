//! Exports for the client itself.

use std::sync::Arc;

use faro_client::{Client, ClientConfig, TlsConfig};
use jni::objects::{JByteArray, JClass, JIntArray, JLongArray, JString};
use jni::sys::{jboolean, jint, jlong};
use jni::{EnvUnowned, jni_mangle};

use crate::convert::{self, millis, path, unsigned};
use crate::guard::guard;
use crate::log;
use crate::object::{self, Address};
use crate::threads::Threads;

#[jni_mangle("org.apache.spark.shuffle.faro.Native")]
pub fn new_client<'local>(
    env: EnvUnowned<'local>,
    _: JClass<'local>,
    masters: JString<'local>,
    memory_bytes: jlong,
    max_bytes_in_flight: jlong,
    max_requests_in_flight: jint,
    max_requests_per_server: jint,
    retries: jint,
    retry_wait_ms: jlong,
    network_timeout_ms: jlong,
    bypass_threshold: jint,
    replicas: jint,
    server_labels: JString<'local>,
    secret_file: JString<'local>,
    tls_ca_file: JString<'local>,
    tls_cert_file: JString<'local>,
    tls_key_file: JString<'local>,
) -> jlong {
    guard(env, |env| {
        log::start();
        let masters = masters.try_to_string(env)?;
        let mut config = ClientConfig::new(masters.split(',').map(|m| m.trim().into()).collect());
        config.memory_bytes = unsigned(memory_bytes)?;
        config.max_bytes_in_flight = unsigned(max_bytes_in_flight)?;
        // Spark's default is no limit at all, so its settings can only lower these.
        config.max_requests_in_flight = config
            .max_requests_in_flight
            .min(unsigned(max_requests_in_flight)?);
        config.max_requests_per_server = config
            .max_requests_per_server
            .min(unsigned(max_requests_per_server)?);
        config.retries = unsigned(retries)?;
        config.retry_wait = millis(retry_wait_ms)?;
        config.network_timeout = millis(network_timeout_ms)?;
        config.bypass_threshold = unsigned(bypass_threshold)?;
        config.replicas = unsigned(replicas)?;
        let labels = server_labels.try_to_string(env)?;
        let labels = labels.split(',').filter_map(|label| label.split_once('='));
        config.server_labels = labels
            .map(|(key, value)| (key.trim().into(), value.trim().into()))
            .collect();
        config.secret_file = path(env, &secret_file)?;
        let identity = path(env, &tls_cert_file)?.zip(path(env, &tls_key_file)?);
        config.tls = path(env, &tls_ca_file)?.map(|ca_file| {
            let mut tls = TlsConfig::new(ca_file);
            tls.identity = identity;
            tls
        });

        let threads = Arc::new(Threads::start()?);
        let _runtime = threads.enter();
        Ok(object::export(Client::new(config)?, &threads))
    })
}

#[jni_mangle("org.apache.spark.shuffle.faro.Native")]
pub fn stop<'local>(env: EnvUnowned<'local>, _: JClass<'local>, client: Address) {
    guard(env, |_| {
        client.get::<Client>()?.1.stop();
        Ok(())
    });
}

#[jni_mangle("org.apache.spark.shuffle.faro.Native")]
pub fn has_stopped<'local>(
    env: EnvUnowned<'local>,
    _: JClass<'local>,
    client: Address,
) -> jboolean {
    guard(env, |_| Ok(client.get::<Client>()?.1.has_stopped()))
}

#[jni_mangle("org.apache.spark.shuffle.faro.Native")]
pub fn use_token<'local>(
    env: EnvUnowned<'local>,
    _: JClass<'local>,
    client: Address,
    token: JString<'local>,
) {
    guard(env, |env| {
        let (client, _) = client.get::<Client>()?;
        Ok(client.use_token(token.try_to_string(env)?.parse()?)?)
    });
}

#[jni_mangle("org.apache.spark.shuffle.faro.Native")]
pub fn memory_in_use<'local>(env: EnvUnowned<'local>, _: JClass<'local>, client: Address) -> jlong {
    guard(env, |_| {
        let (client, _) = client.get::<Client>()?;
        Ok(client.memory_in_use() as jlong)
    })
}

#[jni_mangle("org.apache.spark.shuffle.faro.Native")]
pub fn missing<'local>(
    env: EnvUnowned<'local>,
    _: JClass<'local>,
    client: Address,
    plan: JByteArray<'local>,
    maps: JIntArray<'local>,
    attempts: JLongArray<'local>,
) -> JLongArray<'local> {
    guard(env, |env| {
        let (client, threads) = client.get::<Client>()?;
        let handle = convert::handle(env, &plan)?;
        let attempts = convert::attempts(env, &maps, &attempts)?;
        let missing = threads.wait(env, client.missing(&handle, &attempts))??;
        convert::long_array(env, missing.iter().map(|attempt| attempt.id))
    })
}
