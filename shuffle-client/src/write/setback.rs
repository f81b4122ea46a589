//! Gives a writer's engine the chance to act while no server takes a slice.
//!
//! If room is lacking, the engine is asked to free some, and once more a little later. Servers learn
//! of each other's removals only by heartbeats, so the slice is offered again in between. After that
//! the engine hears that the slice is stuck, and may give the attempt up.

use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;

const BETWEEN_STEPS: Duration = Duration::from_millis(2500);
const REQUESTS_FOR_ROOM: u32 = 2;

/// What a slice has met. It waits until this is dropped.
#[derive(Debug)]
pub struct Setback {
    /// What has happened.
    pub kind: SetbackKind,
    _handled: oneshot::Sender<()>,
}

/// The kinds of [`Setback`].
#[derive(Debug)]
pub enum SetbackKind {
    /// A quota is used up or the servers are full, so the engine should remove what it can.
    NeedsRoom,
    /// The slice has found no server for some seconds. Unless the writer is dropped, it carries on
    /// by its usual rules.
    Stuck {
        /// The servers' answers.
        cause: String,
        /// The size of the slice if it lacks room, and else 0.
        lacking_bytes: u32,
    },
}

/// Where a writer reports its setbacks.
pub type Setbacks = mpsc::UnboundedSender<Setback>;

/// How far one slice's trouble has gone.
#[derive(Clone)]
pub(super) struct Escalation<'a> {
    engine: Option<&'a Setbacks>,
    steps: u32,
    next_step: Option<Instant>,
}

impl<'a> Escalation<'a> {
    pub(super) fn new(engine: Option<&'a Setbacks>) -> Self {
        Self {
            engine,
            steps: 0,
            next_step: None,
        }
    }

    /// Notes a failed round of tries, and says whether the engine may yet help.
    pub(super) async fn note(&mut self, lacking_bytes: Option<u32>, cause: impl ToString) -> bool {
        let Some(engine) = self.engine.filter(|_| self.steps <= REQUESTS_FOR_ROOM) else {
            return false;
        };
        if self.next_step.is_some_and(|due| Instant::now() < due) {
            return true;
        }
        self.steps += 1;
        let kind = match self.steps <= REQUESTS_FOR_ROOM {
            true => lacking_bytes.map(|_| SetbackKind::NeedsRoom),
            false => Some(SetbackKind::Stuck {
                cause: cause.to_string(),
                lacking_bytes: lacking_bytes.unwrap_or(0),
            }),
        };
        if let Some(kind) = kind {
            let (_handled, handled) = oneshot::channel();
            engine.send(Setback { kind, _handled }).ok();
            handled.await.ok();
        }
        self.next_step = Some(Instant::now() + BETWEEN_STEPS);
        self.steps <= REQUESTS_FOR_ROOM
    }

    /// Tells the engine that the slice is stuck once `silence` ends. It never returns.
    pub(super) async fn watch<Never>(mut self, silence: impl Future<Output = ()>) -> Never {
        if self.engine.is_some() {
            silence.await;
            self.conclude(None, "Faro's servers do not answer").await;
        }
        std::future::pending().await
    }

    /// Tells the engine that the slice is stuck, if it is to be given up before that was said.
    pub(super) async fn conclude(&mut self, lacking_bytes: Option<u32>, cause: impl ToString) {
        (self.steps, self.next_step) = (self.steps.max(REQUESTS_FOR_ROOM), None);
        self.note(lacking_bytes, cause).await;
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::sleep;

    use super::*;

    async fn story(lacking_bytes: Option<u32>, engine_takes: Duration) -> Vec<(u64, String)> {
        let (sender, mut setbacks) = mpsc::unbounded_channel::<Setback>();
        let (began, mut story) = (Instant::now(), Vec::new());
        let slice = async move {
            let mut escalation = Escalation::new(Some(&sender));
            while escalation.note(lacking_bytes, "full").await {
                sleep(Duration::from_millis(250)).await;
            }
            assert!(!escalation.note(lacking_bytes, "full").await);
        };
        let engine = async {
            while let Some(setback) = setbacks.recv().await {
                story.push((began.elapsed().as_secs(), format!("{:?}", setback.kind)));
                sleep(engine_takes).await;
            }
        };
        tokio::join!(slice, engine);
        story
    }

    #[tokio::test(start_paused = true)]
    async fn a_slow_engine_does_not_use_up_the_time_for_its_removals_to_count() {
        let story = story(Some(7), Duration::from_secs(60)).await;
        let stuck = "Stuck { cause: \"full\", lacking_bytes: 7 }";
        let expected = [(0, "NeedsRoom"), (62, "NeedsRoom"), (125, stuck)];
        assert_eq!(story, expected.map(|(at, kind)| (at, kind.to_owned())));
    }

    #[tokio::test(start_paused = true)]
    async fn an_outage_asks_for_no_room() {
        let stuck = "Stuck { cause: \"full\", lacking_bytes: 0 }";
        assert_eq!(story(None, Duration::ZERO).await, [(5, stuck.to_owned())]);
    }
}
