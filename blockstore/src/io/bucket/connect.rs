//! Turns a URL and the environment into an object store.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::MicrosoftAzureBuilder;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{BackoffConfig, ObjectStore, RetryConfig};
use url::Url;

use super::errors::one_line;
use super::folders::Folders;
use super::region::{Endpoint, RegionFinder};
use crate::error::{Error, Result};

const FORMS: &str =
    "use s3://BUCKET/PREFIX, gs://BUCKET/PREFIX, az://CONTAINER/PREFIX or file:///DIR";

/// How throttling, server errors and broken connections are retried. Each try may take 30 seconds.
const RETRY: RetryConfig = RetryConfig {
    backoff: BackoffConfig {
        init_backoff: Duration::from_millis(100),
        max_backoff: Duration::from_secs(5),
        base: 3.0,
    },
    max_retries: 6,
    retry_timeout: Duration::from_secs(45),
};

/// An object store, with what differs between providers.
pub struct Connection {
    pub endpoint: Endpoint,
    /// Only S3 needs its bucket's region to be found.
    pub region: Option<RegionFinder>,
    pub folders: Folders,
}

impl Connection {
    pub fn to(store: Arc<dyn ObjectStore>, folders: Folders) -> Self {
        Self {
            endpoint: store.into(),
            region: None,
            folders,
        }
    }
}

type Opened = Result<Connection, Box<dyn std::error::Error>>;

/// Gives the store, the URL of its root, and the prefix within it.
pub fn connect(text: &str) -> Result<(Connection, String, Path)> {
    // The text is not repeated until it is known to hold no secret.
    let refuse =
        |why: &dyn Display| Error::invalid(format!("the object store's URL {why}: {FORMS}"));
    let url = Url::parse(text).map_err(|error| refuse(&format!("is not valid ({error})")))?;
    let has_login = !url.username().is_empty() || url.password().is_some();
    if has_login || url.port().is_some() || url.query().is_some() || url.fragment().is_some() {
        return Err(refuse(&"takes no credentials, port or options"));
    }
    let unusable =
        |error: &dyn Display| Error::invalid(format!("cannot use {url}: {}", one_line(error)));
    let opened = match (url.scheme(), url.host_str()) {
        ("file", None) => {
            let store = directory(&url).map_err(|error| unusable(&error))?;
            let name = url.as_str().trim_end_matches('/').to_owned();
            return Ok((store, name, Path::default()));
        }
        ("s3", Some(bucket)) => with_tls(s3, bucket),
        ("gs", Some(bucket)) => with_tls(google, bucket),
        ("az", Some(container)) => with_tls(azure, container),
        _ => return Err(refuse(&format!("{url} is of no known form"))),
    };
    Ok((
        opened.map_err(|error| unusable(&error))?,
        url[..url::Position::BeforePath].to_owned(),
        Path::from_url_path(url.path()).map_err(|error| unusable(&error))?,
    ))
}

fn directory(url: &Url) -> Opened {
    let dir = url.to_file_path().ok().filter(|dir| dir.is_dir());
    let dir = dir.ok_or("the directory does not exist")?;
    let store = LocalFileSystem::new_with_prefix(&dir)?;
    // Local copies are deleted on the strength of a write, so it must outlast a power cut.
    let store = store.with_fsync(true).with_automatic_cleanup(true);
    Ok(Connection::to(Arc::new(store), Folders::Local(dir)))
}

#[expect(deprecated, reason = "ring lacks only post-quantum key exchange")]
fn with_tls(open: fn(&str) -> Opened, bucket: &str) -> Opened {
    // The HTTP client uses the process's default provider of cryptography. Installing one fails
    // only if there is one already.
    rustls::crypto::ring::default_provider()
        .install_default()
        .ok();
    open(bucket)
}

fn s3(bucket: &str) -> Opened {
    let mut builder = AmazonS3Builder::from_env();
    for key in [AmazonS3ConfigKey::Endpoint, AmazonS3ConfigKey::S3Endpoint] {
        let Some(endpoint) = builder.get_config_value(&key) else {
            continue;
        };
        match Url::parse(&endpoint).as_ref().map(Url::scheme) {
            Ok("https") => {}
            // Whoever names an `http://` endpoint means to use it. The tools of AWS assume that
            // too.
            Ok("http") => builder = builder.with_allow_http(true),
            _ => {
                return Err(
                    "the endpoint must be a URL that starts with http:// or https://".into(),
                );
            }
        }
    }
    let (region, endpoint) = RegionFinder::new(builder.with_bucket_name(bucket).with_retry(RETRY))?;
    Ok(Connection {
        endpoint,
        region: Some(region),
        folders: Folders::Implied,
    })
}

fn google(bucket: &str) -> Opened {
    let builder = GoogleCloudStorageBuilder::from_env().with_bucket_name(bucket);
    match builder.with_retry(RETRY).build() {
        Err(error) if error.to_string().contains("`external_account") => {
            Err("external_account files are not supported: use a service account's key, or the instance's account".into())
        }
        built => Ok(Connection::to(Arc::new(built?), Folders::Implied)),
    }
}

fn azure(container: &str) -> Opened {
    let builder = MicrosoftAzureBuilder::from_env().with_container_name(container);
    let store = builder.with_retry(RETRY).build()?;
    Ok(Connection::to(Arc::new(store), Folders::Azure))
}
