//! A shuffle that a scenario writes and reads, on real processes or in the simulator.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use faro_client::{
    App, Attempt, Buffering, Client, Codec, ErrorKind, MapOutput, ReadRequest, Reader, Result,
    ShuffleHandle, ShuffleId, ShuffleOptions, StorageLevel, Writer, WriterOptions,
};
use faro_proto::ServerId;
use faro_proto::wire::pb;
use prost::Message;

use crate::{Model, within_deadline};

/// A kibibyte.
pub const KIB: usize = 1 << 10;
/// A mebibyte.
pub const MIB: usize = 1 << 20;

/// One shuffle, with the model of its content and the attempts that won.
pub struct Job {
    /// What it is written and read with.
    pub client: Client,
    /// Its handle, as an executor would get it.
    pub handle: ShuffleHandle,
    /// What it should hold.
    pub model: Model,
    /// How many maps it has.
    pub maps: u32,
    /// What a read asks for.
    pub outputs: Vec<MapOutput>,
    next_id: AtomicU64,
}

/// How large a shuffle is.
#[derive(Clone, Copy)]
pub struct Size {
    /// How many maps it has.
    pub maps: u32,
    /// How many partitions it has.
    pub partitions: u32,
    /// About what all maps write together.
    pub total_bytes: usize,
}

/// Enough maps to reach several servers, and little data.
pub const SMALL: Size = Size {
    maps: 16,
    partitions: 8,
    total_bytes: 2 * MIB,
};

/// One map of many slices.
pub const ONE_LARGE_MAP: Size = Size {
    maps: 1,
    partitions: 64,
    total_bytes: 40 * MIB,
};

/// A writer's options.
pub fn options(codec: Codec, buffering: Buffering) -> WriterOptions {
    let mut options = WriterOptions::default();
    (options.codec, options.buffering) = (codec, buffering);
    options
}

/// Options with which a writer sends as it goes, without compression.
pub fn streaming() -> WriterOptions {
    options(Codec::None, Buffering::Ordered)
}

impl Job {
    /// Creates a shuffle of `app`, with nothing written yet.
    pub async fn plan(
        client: &Client,
        app: &App,
        shuffle: ShuffleId,
        size: Size,
        level: StorageLevel,
        replicas: u32,
    ) -> Self {
        let mut options = ShuffleOptions::new(size.maps, size.partitions);
        (options.level, options.replicas) = (level, replicas);
        let handle = app.create_shuffle(shuffle, &options).await.unwrap();
        let mean_bytes = (size.total_bytes / (size.maps * size.partitions) as usize).max(1);
        Self {
            client: client.clone(),
            handle: ShuffleHandle::from_bytes(&handle.to_bytes()).unwrap(),
            model: Model {
                seed: shuffle.0.into(),
                partitions: size.partitions,
                mean_bytes,
            },
            maps: size.maps,
            outputs: Vec::new(),
            next_id: AtomicU64::new(0),
        }
    }

    /// The servers that the plan names for `map`, best first, as places in `servers`.
    pub fn choices(&self, map: u32, servers: &[ServerId]) -> Vec<usize> {
        let handle = pb::Handle::decode(&self.handle.to_bytes()[..]).unwrap();
        let plan = handle.plan.unwrap();
        let mut groups = plan
            .choices
            .chunks(plan.choices.len() / plan.groups as usize);
        let choices = groups.nth(self.handle.group_of(map) as usize).unwrap();
        let place = |&choice: &u32| {
            let id = ServerId(plan.servers[choice as usize].id);
            servers.iter().position(|server| *server == id).unwrap()
        };
        choices.iter().map(place).collect()
    }

    /// A new attempt of `map`.
    pub fn attempt(&self, map: u32) -> Attempt {
        Attempt {
            map,
            id: self.next_id.fetch_add(1, Relaxed),
        }
    }

    /// Writes a new attempt of `map`.
    pub async fn write(&self, map: u32) -> Result<MapOutput> {
        let (attempt, options) = (self.attempt(map), WriterOptions::default());
        within_deadline(
            "a map",
            self.model
                .write(&self.client, &self.handle, attempt, &options),
        )
        .await
    }

    /// Writes every map, and takes those attempts as the winners.
    pub async fn write_all(mut self) -> Self {
        self.outputs.clear();
        for map in 0..self.maps {
            self.outputs.push(self.write(map).await.unwrap());
        }
        self
    }

    /// Starts map 0, and writes the first half of its partitions.
    pub async fn write_first_half(&self) -> (Writer, Attempt) {
        let attempt = self.attempt(0);
        let mut writer = self.client.writer(&self.handle, attempt, &streaming());
        self.model
            .fill(&mut writer, attempt, 0..self.model.partitions / 2, true)
            .await
            .unwrap();
        (writer, attempt)
    }

    /// Finishes what [`Self::write_first_half`] began.
    pub async fn write_second_half(
        &mut self,
        (mut writer, attempt): (Writer, Attempt),
    ) -> Result<()> {
        let half = self.model.partitions / 2..self.model.partitions;
        within_deadline("a map", self.model.fill(&mut writer, attempt, half, true)).await?;
        self.outputs
            .push(within_deadline("a map", writer.finish()).await?);
        Ok(())
    }

    /// All of its partitions.
    pub fn all(&self) -> Range<u32> {
        0..self.model.partitions
    }

    /// Reads and checks everything, and returns how many bytes that was.
    pub async fn read(&self) -> Result<usize> {
        self.read_while(async || ()).await
    }

    /// The same, and awaits `after_block` after each block.
    pub async fn read_while(&self, mut after_block: impl AsyncFnMut()) -> Result<usize> {
        let reader = self
            .model
            .reader(&self.client, &self.handle, &self.outputs, self.all());
        within_deadline(
            "a read",
            self.model
                .verify(reader, &self.outputs, self.all(), async |_, _| {
                    after_block().await
                }),
        )
        .await
    }

    /// Starts to read everything, by partition and then by map.
    pub fn ordered_reader(&self) -> Reader {
        let mut request = ReadRequest::new(self.all());
        for output in &self.outputs {
            request.in_order().expect_output(output);
        }
        self.client.reader(&self.handle, request).unwrap()
    }

    /// The model checks every byte; this makes sure that there were some.
    pub async fn assert_exact(&self) {
        assert!(self.read().await.unwrap() > 0);
    }

    /// The maps whose outputs the cluster calls lost.
    pub async fn missing_maps(&self) -> Vec<u32> {
        let attempts: Vec<_> = self.outputs.iter().map(MapOutput::attempt).collect();
        self.client
            .missing(&self.handle, &attempts)
            .await
            .unwrap()
            .iter()
            .map(|attempt| attempt.map)
            .collect()
    }

    /// The size of one replica of its outputs.
    pub fn stored_bytes(&self) -> u64 {
        self.outputs.iter().flat_map(MapOutput::sizes).sum()
    }
}

/// Fails unless `result` is a refusal that says `words`.
#[track_caller]
pub fn assert_refused<T: std::fmt::Debug>(result: Result<T>, words: &str) {
    let error = result.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Refused, "{error}");
    assert!(error.to_string().contains(words), "{error}");
}
