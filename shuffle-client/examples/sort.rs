//! Sorts the lines of a text file by key, across several processes. A line's key is what comes
//! before its first tab, or all of it.
//!
//! ```sh
//! faro standalone &
//! cargo run --example sort -- 127.0.0.1:7450 input.txt > sorted.txt
//! ```
//!
//! The first process is the driver. It starts itself again for each map and each reducer, and
//! passes them the handle, the key ranges and the maps' outputs as named blocks.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Seek, SeekFrom, Write};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, bail, ensure};
use faro_client::{
    AppId, Attempt, Client, ClientConfig, MapOutput, NamedBlockOptions, ReadRequest, ShuffleHandle,
    ShuffleId, ShuffleOptions, WriterOptions,
};

const MAPS: u32 = 4;
const PARTITIONS: u32 = 3;
const SAMPLES: u32 = 300;

struct Job {
    client: Client,
    masters: String,
    path: String,
    app: AppId,
}

fn key(line: &[u8]) -> &[u8] {
    line.split(|&byte| byte == b'\t').next().unwrap_or(line)
}

/// The lines that start within one of `parts` equal parts of a file.
fn lines(path: &str, part: u32, parts: u32) -> Result<impl Iterator<Item = io::Result<Vec<u8>>>> {
    let mut file = BufReader::new(File::open(path).with_context(|| format!("cannot read {path}"))?);
    let size = file.get_ref().metadata()?.len();
    let [mut at, end] = [part, part + 1].map(|part| size * u64::from(part) / u64::from(parts));
    if at > 0 {
        at = file.seek(SeekFrom::Start(at - 1))? + file.skip_until(b'\n')? as u64;
    }
    Ok(file.split(b'\n').take_while(move |line| {
        let start = at;
        at += line.as_ref().map_or(0, |line| line.len() as u64 + 1);
        start < end
    }))
}

impl Job {
    async fn drive(&self) -> Result<()> {
        let options = ShuffleOptions::new(MAPS, PARTITIONS);
        let lease = Duration::from_secs(60);
        let bounds = self.sample_bounds()?;
        let app = self.client.open_app(self.app.clone(), lease).await?;
        let handle = app.create_shuffle(ShuffleId(0), &options).await?;
        self.share("handle", &handle.to_bytes()).await?;
        self.share("bounds", &bounds).await?;
        // The runtime's other threads go on renewing the lease while this one waits.
        let sorted = self
            .run_stage("map", MAPS)
            .and_then(|()| self.run_stage("reduce", PARTITIONS));
        app.remove().await?;
        sorted
    }

    /// The lowest key of each partition but the first, one on each line.
    fn sample_bounds(&self) -> Result<Vec<u8>> {
        let mut keys = Vec::new();
        for sample in 0..SAMPLES {
            let line = lines(&self.path, sample, SAMPLES)?.next().transpose()?;
            keys.extend(line.map(|line| key(&line).to_vec()));
        }
        keys.sort();
        let bounds = (1..PARTITIONS as usize).map(|next| next * keys.len() / PARTITIONS as usize);
        let bounds: Vec<_> = bounds.filter_map(|at| keys.get(at).cloned()).collect();
        Ok(bounds.join(&b'\n'))
    }

    /// Runs all tasks at once, and passes their output on in order.
    fn run_stage(&self, stage: &str, tasks: u32) -> Result<()> {
        let start = |task: u32| {
            Command::new(std::env::current_exe()?)
                .args([&self.masters, &self.path, self.app.as_str(), stage])
                .arg(task.to_string())
                .stdout(Stdio::piped())
                .spawn()
        };
        let processes: Vec<Child> = (0..tasks).map(start).collect::<io::Result<_>>()?;
        for mut process in processes {
            let mut output = process.stdout.take().context("a task has no output")?;
            io::copy(&mut output, &mut io::stdout())?;
            ensure!(process.wait()?.success(), "a {stage} task failed");
        }
        Ok(())
    }

    async fn map(&self, map: u32) -> Result<()> {
        let bounds = self.client.get_named_block(&self.app, "bounds").await?;
        let bounds: Vec<_> = bounds.split(|&byte| byte == b'\n').collect();
        // An engine that retries a map gives each try a higher id.
        let attempt = Attempt {
            map,
            id: map.into(),
        };
        let (handle, options) = (self.handle().await?, WriterOptions::default());
        let mut writer = self.client.writer(&handle, attempt, &options);
        for line in lines(&self.path, map, MAPS)? {
            let mut line = line?;
            let partition = bounds.partition_point(|bound| *bound <= key(&line));
            line.push(b'\n');
            writer.write(partition as u32, &line).await?;
        }
        let output = writer.finish().await?.to_bytes();
        self.share(&format!("output/{map}"), &output).await
    }

    async fn reduce(&self, partition: u32) -> Result<()> {
        let mut request = ReadRequest::new(partition..partition + 1);
        for map in 0..MAPS {
            let name = format!("output/{map}");
            let output = self.client.get_named_block(&self.app, &name).await?;
            request.expect_output(&MapOutput::from_bytes(&output)?);
        }
        // So that lines with equal keys keep their order.
        request.in_order();
        let mut reader = self.client.reader(&self.handle().await?, request)?;
        let mut text = Vec::new();
        while let Some(block) = reader.next_block().await? {
            text.extend_from_slice(&block.decode()?);
        }
        let mut lines: Vec<_> = text.split_inclusive(|&byte| byte == b'\n').collect();
        lines.sort_by_key(|line| key(&line[..line.len() - 1]));
        let mut out = BufWriter::new(io::stdout());
        lines.iter().try_for_each(|line| out.write_all(line))?;
        Ok(out.flush()?)
    }

    async fn share(&self, name: &str, bytes: &[u8]) -> Result<()> {
        let options = NamedBlockOptions::default();
        let stored = self
            .client
            .put_named_block(&self.app, name, bytes, &options);
        Ok(stored.await?)
    }

    async fn handle(&self) -> Result<ShuffleHandle> {
        let bytes = self.client.get_named_block(&self.app, "handle").await?;
        Ok(ShuffleHandle::from_bytes(&bytes)?)
    }
}

#[tokio::main]
async fn main() -> Result<()> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let [masters, path, task @ ..] = &args[..] else {
        bail!("usage: sort MASTER[,MASTER] FILE");
    };
    #[allow(clippy::disallowed_methods, reason = "an engine uses its own clock")]
    let new_id = format!("sort-{}", SystemTime::UNIX_EPOCH.elapsed()?.as_nanos());
    let config = ClientConfig::new(masters.split(',').map(String::from).collect());
    let job = Job {
        client: Client::new(config)?,
        masters: masters.clone(),
        path: path.clone(),
        app: task.first().unwrap_or(&new_id).parse()?,
    };
    match task {
        [] => job.drive().await,
        [_, stage, number] if stage == "map" => job.map(number.parse()?).await,
        [_, stage, number] if stage == "reduce" => job.reduce(number.parse()?).await,
        _ => bail!("usage: sort MASTER[,MASTER] FILE"),
    }
}
