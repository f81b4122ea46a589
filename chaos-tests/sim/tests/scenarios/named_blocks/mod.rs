//! Bytes stored once under a name.

mod bucket;
mod lost_holders;
mod puts;

use crate::fixture::*;

async fn put(scene: &Scene, content: &[u8]) -> Result<()> {
    let options = NamedBlockOptions::default();
    let put = (scene.client).put_named_block(scene.app.id(), "name", content, &options);
    within_deadline("a put", put).await
}

async fn get(scene: &Scene) -> Result<Bytes> {
    scene.client.get_named_block(scene.app.id(), "name").await
}
