//! What has happened so far: the lines that a failure prints, and a hash that tells runs apart.

use std::cell::RefCell;
use std::fmt::{Display, Write};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use tracing::{Event, Level, Subscriber, field};
use tracing_subscriber::layer::{Context, Layer};
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// How many lines about the faults a failure shows, and how many about the work.
const LAST_LINES: usize = 20;

#[derive(Default)]
struct Story {
    started: Option<Instant>,
    /// Whether each line is printed as it comes, the nodes' own logs too.
    is_verbose: bool,
    /// Each with whether it is about an app's work.
    lines: Vec<(bool, String)>,
    /// What each process has logged.
    logs: Vec<(Arc<str>, String)>,
    trace: u64,
    /// The process whose task is running.
    speaker: Arc<str>,
}

thread_local! {
    static STORY: RefCell<Story> = RefCell::default();
}

pub fn begin(is_verbose: bool) {
    STORY.set(Story {
        started: Some(Instant::now()),
        is_verbose,
        ..Story::default()
    });
}

/// The simulated time since the start.
pub fn now() -> Duration {
    STORY.with_borrow(|story| {
        story
            .started
            .map_or(Duration::ZERO, |started| started.elapsed())
    })
}

/// Adds a line to the story that a failure prints.
pub fn tell(text: impl Display) {
    let line = detail(text);
    STORY.with_borrow_mut(|story| story.lines.push((false, line)));
}

/// The same for an app's work, whose many lines must not crowd the faults out.
pub fn tell_of(app: impl Display, text: impl Display) {
    let line = detail(format_args!("  {app}: {text}"));
    STORY.with_borrow_mut(|story| story.lines.push((true, line)));
}

/// Adds a line that only a verbose run prints.
pub fn detail(text: impl Display) -> String {
    let line = format!("{:9.3}s  {text}", now().as_secs_f64());
    trace(line.as_bytes());
    if STORY.with_borrow(|story| story.is_verbose) {
        eprintln!("{line}");
    }
    line
}

/// Makes the trace depend on these bytes, and on when they came.
pub fn trace(bytes: &[u8]) {
    let at = now().as_micros() as u64;
    STORY.with_borrow_mut(|story| story.trace = xxh3_64_with_seed(bytes, story.trace ^ at));
}

pub fn set_speaker(name: &Arc<str>) {
    STORY.with_borrow_mut(|story| story.speaker.clone_from(name));
}

/// All that the processes of one machine have logged.
pub fn log_of(machine: &str) -> String {
    STORY.with_borrow(|story| {
        let own = story.logs.iter().filter(|(name, _)| **name == *machine);
        own.flat_map(|(_, line)| [line, "\n"]).collect()
    })
}

/// The last lines, and the trace.
pub fn end() -> (String, u64) {
    STORY.with_borrow(|story| {
        let (mut shown, mut last) = ([0; 2], Vec::new());
        for (is_work, line) in story.lines.iter().rev() {
            shown[usize::from(*is_work)] += 1;
            if shown[usize::from(*is_work)] <= LAST_LINES {
                last.insert(0, line.as_str());
            }
        }
        (last.join("\n"), story.trace)
    })
}

/// Takes the nodes' and clients' own logs into the story's details.
pub struct Logs;

impl<S: Subscriber> Layer<S> for Logs {
    fn enabled(&self, metadata: &tracing::Metadata<'_>, _: Context<'_, S>) -> bool {
        *metadata.level() <= Level::INFO && metadata.target().starts_with("faro")
    }

    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut line = STORY.with_borrow(|story| format!("    {} logs:", story.speaker));
        event.record(&mut |_: &field::Field, value: &dyn std::fmt::Debug| {
            write!(line, " {value:?}").unwrap();
        });
        let line = detail(line);
        STORY.with_borrow_mut(|story| story.logs.push((story.speaker.clone(), line)));
    }
}
