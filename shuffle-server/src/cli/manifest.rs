//! What `faro push` keeps in place of an engine: a shuffle's handle and its winning attempts, stored
//! as a named block beside the shuffle.

use anyhow::{Context, Result};
use faro_client::{AppId, Client, MapOutput, NamedBlockOptions, ShuffleHandle, ShuffleId};
use prost::Message;

pub struct Manifest {
    pub handle: ShuffleHandle,
    /// By map index.
    pub outputs: Vec<MapOutput>,
    /// Of each map's content. Release 0.1.0 stored none.
    pub digests: Vec<u64>,
}

#[derive(Message)]
struct Stored {
    #[prost(bytes, tag = 1)]
    handle: Vec<u8>,
    #[prost(bytes, repeated, tag = 2)]
    outputs: Vec<Vec<u8>>,
    #[prost(fixed64, repeated, tag = 3)]
    digests: Vec<u64>,
}

pub fn name(shuffle: ShuffleId) -> String {
    format!("faro/push/{shuffle}")
}

impl Manifest {
    /// The inner error says why there is none.
    pub async fn load(
        client: &Client,
        app: &AppId,
        shuffle: ShuffleId,
    ) -> Result<Result<Self, faro_client::Error>> {
        let bytes = match client.get_named_block(app, &name(shuffle)).await {
            Err(error) if error.absence().is_some() => return Ok(Err(error)),
            bytes => bytes?,
        };
        let stored = Stored::decode(bytes)
            .with_context(|| format!("block {:?} is not from `faro push`", name(shuffle)))?;
        let outputs = stored.outputs.iter().map(|it| MapOutput::from_bytes(it));
        let outputs = outputs.collect::<Result<_, _>>()?;
        Ok(Ok(Self {
            handle: ShuffleHandle::from_bytes(&stored.handle)?,
            outputs,
            digests: stored.digests,
        }))
    }

    pub async fn store(&self, client: &Client) -> Result<()> {
        let stored = Stored {
            handle: self.handle.to_bytes(),
            outputs: self.outputs.iter().map(MapOutput::to_bytes).collect(),
            digests: self.digests.clone(),
        };
        let mut options = NamedBlockOptions::default();
        (options.level, options.replicas) = (self.handle.level(), self.handle.replicas());
        let (name, bytes) = (name(self.handle.shuffle()), stored.encode_to_vec());
        let put = client.put_named_block(self.handle.app(), &name, &bytes, &options);
        Ok(put.await?)
    }
}
