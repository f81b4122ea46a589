//! The map and reduce tasks of the benchmark's shuffle.

use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use faro_client::{Attempt, Buffering, Client, Codec, ReadRequest, ShuffleHandle, WriterOptions};

use super::content::{Check, Content};
use super::phase::Phase;
use super::shape::Shape;

pub struct Workload {
    client: Client,
    handle: ShuffleHandle,
    shape: Shape,
    content: Content,
}

fn attempt(map: u32) -> Attempt {
    Attempt {
        map,
        id: map.into(),
    }
}

impl Workload {
    pub fn new(client: Client, handle: ShuffleHandle, shape: Shape) -> Arc<Self> {
        Arc::new(Self {
            client,
            handle,
            shape,
            content: Content::new(shape.block_bytes, shape.compressibility),
        })
    }

    pub async fn push(self: &Arc<Self>, label: &'static str) -> Result<Phase> {
        let (shape, write) = (self.shape, |map| self.clone().write(map));
        Phase::measure(self.client.cluster(), label, shape, shape.maps, write).await
    }

    pub async fn fetch(self: &Arc<Self>, label: &'static str) -> Result<Phase> {
        let (shape, read) = (self.shape, |partition| self.clone().read(partition));
        Phase::measure(self.client.cluster(), label, shape, shape.partitions, read).await
    }

    async fn write(self: Arc<Self>, map: u32) -> Result<()> {
        let mut options = WriterOptions::default();
        options.buffering = Buffering::Ordered;
        if self.shape.compressibility == 0 {
            options.codec = Codec::None;
        }
        let mut writer = self.client.writer(&self.handle, attempt(map), &options);
        for partition in 0..self.shape.partitions {
            let block = self.content.block(map, partition);
            writer.write(partition, block).await?;
        }
        writer.finish().await?;
        Ok(())
    }

    async fn read(self: Arc<Self>, partition: u32) -> Result<()> {
        let mut request = ReadRequest::new(partition..partition + 1);
        for map in 0..self.shape.maps {
            request.expect(attempt(map), partition);
        }
        let mut reader = self.client.reader(&self.handle, request)?;
        let mut check = Check::new(&self.content, self.shape.maps, partition);
        while let Some(block) = reader.next_block().await? {
            let map = block.attempt().map;
            ensure!(
                check.accepts(map, &block.decode()?),
                "partition {partition} of map {map} differs from what was written"
            );
        }
        match check.incomplete_map() {
            Some(map) => bail!("partition {partition} of map {map} is cut short"),
            None => Ok(()),
        }
    }
}
