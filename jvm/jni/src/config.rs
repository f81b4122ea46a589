//! Reads the fields of a `ClientConfig.java`.

use std::collections::HashMap;
use std::path::PathBuf;

use faro_client::{ClientConfig, TlsConfig};
use jni::objects::{JObject, JString};
use jni::strings::JNIString;
use jni::{Env, jni_sig};

use crate::convert::{millis, unsigned};
use crate::guard::Result;

pub(crate) fn read(env: &mut Env, java: &JObject, secret_file: &JString) -> Result<ClientConfig> {
    let masters = text(env, java, "masters")?;
    let mut config = ClientConfig::new(masters.split(',').map(|m| m.trim().into()).collect());
    let mut long = |name| {
        env.get_field(java, JNIString::from(name), jni_sig!("J"))?
            .j()
    };
    config.memory_bytes = unsigned(long("memoryBytes")?)?;
    config.max_bytes_in_flight = unsigned(long("maxBytesInFlight")?)?;
    config.max_requests_in_flight = unsigned(long("maxRequestsInFlight")?)?;
    // Spark's default for this is no limit at all, which must not replace the client's own.
    let per_server = unsigned(long("maxRequestsPerServer")?)?;
    config.max_requests_per_server = config.max_requests_per_server.min(per_server);
    config.retries = unsigned(long("retries")?)?;
    config.retry_wait = millis(long("retryWaitMs")?)?;
    config.network_timeout = millis(long("networkTimeoutMs")?)?;
    config.bypass_threshold = unsigned(long("bypassThreshold")?)?;
    config.replicas = unsigned(long("replicas")?)?;
    config.server_labels = labels(&text(env, java, "serverLabels")?);
    config.preferred_labels = labels(&text(env, java, "preferredLabels")?);
    config.secret_file = path(secret_file.try_to_string(env)?);
    let mut file = |name| text(env, java, name).map(path);
    let identity = file("tlsCertFile")?.zip(file("tlsKeyFile")?);
    config.tls = file("tlsCaFile")?.map(|ca_file| {
        let mut tls = TlsConfig::new(ca_file);
        tls.identity = identity;
        tls
    });
    Ok(config)
}

fn text(env: &mut Env, java: &JObject, name: &str) -> Result<String> {
    let text = env.get_field(java, JNIString::from(name), jni_sig!("Ljava/lang/String;"))?;
    Ok(env.cast_local::<JString>(text.l()?)?.try_to_string(env)?)
}

/// Empty text stands for none.
fn path(text: String) -> Option<PathBuf> {
    (!text.is_empty()).then(|| text.into())
}

fn labels(text: &str) -> HashMap<String, String> {
    let pairs = text.split(',').filter_map(|label| label.split_once('='));
    pairs
        .map(|(key, value)| (key.trim().into(), value.trim().into()))
        .collect()
}
