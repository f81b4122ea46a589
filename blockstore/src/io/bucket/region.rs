//! Finds the region of an S3 bucket, from the answers to requests that were meant for another.

use std::io;
use std::sync::Arc;

use async_trait::async_trait;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpRequest, HttpResponse, HttpService, ReqwestConnector,
};
use object_store::path::Path;
use object_store::{ClientOptions, ObjectStore, ObjectStoreExt};
use parking_lot::Mutex;

use super::errors::convert;

/// Where requests go until the bucket's region is known.
const FIRST_GUESS: &str = "us-east-1";

pub struct RegionFinder {
    builder: AmazonS3Builder,
    /// A region that the user has set is never replaced.
    set: Option<String>,
    named: Named,
}

/// The region that the store has last named as the bucket's.
#[derive(Debug, Clone, Default)]
struct Named(Arc<Mutex<Option<String>>>);

/// Reads the answers on their way to `object_store`, whose errors leave the headers out.
#[derive(Debug)]
struct Observer(HttpClient, Named);

/// A store, and for S3 the region for which it signs.
#[derive(Clone)]
pub struct Endpoint {
    pub store: Arc<dyn ObjectStore>,
    region: Option<String>,
}

impl From<Arc<dyn ObjectStore>> for Endpoint {
    fn from(store: Arc<dyn ObjectStore>) -> Self {
        let region = None;
        Self { store, region }
    }
}

impl RegionFinder {
    /// Also gives the endpoint to begin with.
    pub fn new(builder: AmazonS3Builder) -> object_store::Result<(Self, Endpoint)> {
        let set = builder.get_config_value(&AmazonS3ConfigKey::Region);
        let named = Named::default();
        let region = Self {
            builder: builder.with_http_connector(named.clone()),
            set: set.filter(|region| !region.is_empty()),
            named,
        };
        let first = region.endpoint(region.set.as_deref().unwrap_or(FIRST_GUESS))?;
        Ok((region, first))
    }

    fn endpoint(&self, region: &str) -> object_store::Result<Endpoint> {
        Ok(Endpoint {
            store: Arc::new(self.builder.clone().with_region(region).build()?),
            region: Some(region.to_owned()),
        })
    }

    /// Follows a request that `used` has rejected. If the region was the reason, it gives the right
    /// endpoint, or fails if the user has set the wrong one.
    pub async fn correct(&self, used: &Endpoint) -> io::Result<Option<Endpoint>> {
        if self.named.0.lock().is_none() {
            // Not every answer names the region, but the one about the bucket itself does.
            used.store.head(&Path::default()).await.ok();
        }
        let named = self.named.0.lock().clone();
        let Some(right) = named.filter(|named| Some(named) != used.region.as_ref()) else {
            return Ok(None);
        };
        if let Some(set) = &self.set {
            let message = format!("the bucket is in region {right}, and not in {set} (AWS_REGION)");
            return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
        }
        tracing::info!("the bucket is in region {right}");
        self.endpoint(&right).map(Some).map_err(convert)
    }
}

impl HttpConnector for Named {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let client = ReqwestConnector::default().connect(options)?;
        Ok(HttpClient::new(Observer(client, self.clone())))
    }
}

#[async_trait]
impl HttpService for Observer {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let response = self.0.execute(request).await?;
        if !matches!(response.status().as_u16(), 301 | 400) {
            return Ok(response);
        }
        let (head, body) = response.into_parts();
        let body = body.bytes().await?;
        let in_head = head.headers.get("x-amz-bucket-region");
        let in_head = in_head.and_then(|region| region.to_str().ok());
        if let Some(region) = in_head.or_else(|| in_body(&body)).filter(is_region) {
            *self.1.0.lock() = Some(region.to_owned());
        }
        Ok(HttpResponse::from_parts(head, body.into()))
    }
}

fn in_body(body: &[u8]) -> Option<&str> {
    let (_, rest) = str::from_utf8(body).ok()?.split_once("<Region>")?;
    Some(rest.split_once("</Region>")?.0)
}

/// Whether `text` can be a region. A region becomes part of a host's name, so it must not be able
/// to lead anywhere else.
fn is_region(text: &&str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
    (1..64).contains(&text.len()) && text.bytes().all(is_allowed)
}
