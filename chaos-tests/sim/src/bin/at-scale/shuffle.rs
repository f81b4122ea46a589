//! The shuffle's two stages, whose tasks go to whichever executor has a free slot.

use std::cell::{Cell, RefCell};

use faro_chaos::{HOUR, streaming};
use faro_client::{
    App, Attempt, Client, MapOutput, ReadRequest, ShuffleHandle, ShuffleId, ShuffleOptions,
};
use futures::future::join_all;

use crate::fleet::Fleet;

const SLOTS_PER_EXECUTOR: usize = 8;

pub struct Shuffle<'a> {
    fleet: &'a Fleet,
    handle: ShuffleHandle,
    /// How many maps there are, and how many partitions.
    tasks: u32,
    block_bytes: usize,
    outputs: RefCell<Vec<MapOutput>>,
    _app: App,
}

impl<'a> Shuffle<'a> {
    pub async fn plan(fleet: &'a Fleet, tasks: u32, map_bytes: usize) -> Self {
        let driver = &fleet.executors[0].client;
        let app = driver
            .open_app("large".parse().unwrap(), HOUR)
            .await
            .unwrap();
        let options = ShuffleOptions::new(tasks, tasks);
        Self {
            fleet,
            handle: app.create_shuffle(ShuffleId(0), &options).await.unwrap(),
            tasks,
            block_bytes: map_bytes / tasks as usize,
            outputs: RefCell::default(),
            _app: app,
        }
    }

    pub fn bytes(&self) -> usize {
        (self.tasks as usize).pow(2) * self.block_bytes
    }

    pub async fn push(&self) {
        self.run_stage(async |client, map| {
            let attempt = Attempt {
                map,
                id: map.into(),
            };
            let mut writer = client.writer(&self.handle, attempt, &streaming());
            for partition in 0..self.tasks {
                let block = self.block(map, partition);
                writer.write(partition, &block).await.unwrap();
            }
            let output = writer.finish().await.unwrap();
            self.outputs.borrow_mut().push(output);
        })
        .await;
    }

    /// Checks every byte.
    pub async fn fetch(&self) {
        self.run_stage(async |client, partition| {
            let mut request = ReadRequest::new(partition..partition + 1);
            for output in self.outputs.borrow().iter() {
                request.in_order().expect_output(output);
            }
            let mut reader = client.reader(&self.handle, request).unwrap();
            let mut bytes = 0;
            while let Some(block) = reader.next_block().await.unwrap() {
                let (content, map) = (block.decode().unwrap(), block.attempt().map);
                assert!(self.block(map, partition).starts_with(&content));
                bytes += content.len();
            }
            assert_eq!(bytes, self.tasks as usize * self.block_bytes);
        })
        .await;
    }

    fn block(&self, map: u32, partition: u32) -> Vec<u8> {
        vec![(map * 31 + partition) as u8; self.block_bytes]
    }

    async fn run_stage(&self, task: impl AsyncFn(&Client, u32)) {
        let next = Cell::new(0);
        let slot = async |client: &Client| {
            while next.get() < self.tasks {
                task(client, next.replace(next.get() + 1)).await;
            }
        };
        let clients = self.fleet.executors.iter().map(|executor| &executor.client);
        let slots = clients
            .cycle()
            .take(self.fleet.executors.len() * SLOTS_PER_EXECUTOR);
        join_all(slots.map(slot)).await;
    }
}
