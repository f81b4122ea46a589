//! Tokens: `Claims` in protobuf and their HMAC-SHA256, each in URL-safe base64, joined by a dot.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use faro_proto::wire::pb;
use prost::Message;
use tonic::service::Interceptor;
use tonic::{Request, Status};

use crate::error::Error;

/// Fits the longest app id.
const MAX_TOKEN_BYTES: usize = 2048;

/// Signed claims of who a caller is. Keep it out of logs: it prints as `Token`.
#[derive(Clone)]
pub struct Token(Arc<(String, pb::Claims)>);

impl Token {
    pub(super) fn new(claims: pb::Claims, signed: &[u8], signature: &[u8]) -> Self {
        let text = format!("{}.{}", BASE64.encode(signed), BASE64.encode(signature));
        Self(Arc::new((text, claims)))
    }

    /// The token as text, to send to an executor. [`str::parse`] is the reverse.
    pub fn expose(&self) -> &str {
        &self.0.0
    }

    /// What it says, whoever has signed it.
    pub fn claims(&self) -> &pb::Claims {
        &self.0.1
    }

    /// Whether its time is over at `now`, which counts from the Unix epoch.
    pub fn has_expired(&self, now: Duration) -> bool {
        now.as_secs() >= self.claims().expires_s
    }

    /// The bytes that are signed, and the signature.
    pub(super) fn parts(&self) -> (Vec<u8>, Vec<u8>) {
        split(self.expose()).unwrap_or_default()
    }
}

fn split(text: &str) -> Option<(Vec<u8>, Vec<u8>)> {
    let (signed, signature) = text.split_once('.')?;
    Some((BASE64.decode(signed).ok()?, BASE64.decode(signature).ok()?))
}

impl FromStr for Token {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let parts = Some(text).filter(|text| text.len() <= MAX_TOKEN_BYTES);
        let claims = parts
            .and_then(split)
            .and_then(|(signed, _)| pb::Claims::decode(&signed[..]).ok())
            .ok_or_else(|| Error::Invalid("the token is malformed".to_owned()))?;
        Ok(Self(Arc::new((text.to_owned(), claims))))
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token")
    }
}

/// What a call presents, if anything.
#[derive(Debug, Clone, Default)]
pub struct Bearer(pub Option<Token>);

impl Bearer {
    /// As the data plane carries it.
    pub fn text(&self) -> String {
        self.0.as_ref().map_or("", Token::expose).to_owned()
    }
}

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(token) = &self.0
            && let Ok(value) = format!("Bearer {}", token.expose()).parse()
        {
            request.metadata_mut().insert("authorization", value);
        }
        Ok(request)
    }
}
