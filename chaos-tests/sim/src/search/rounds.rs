//! The course of one seed.

use std::cell::Cell;
use std::time::Duration;

use futures::future::join_all;
use tokio::time::sleep;

use super::census::{assert_a_drain_ends, wait_until_copying_stops, wait_until_idle};
use super::history::History;
use super::job::HEARTBEATS;
use super::mix::{Mix, draw_client};
use super::storm::storm;
use super::worker::Worker;
use crate::chance::one_in;
use crate::story::{detail, tell};
use crate::{World, now, wait_until, within};

const ROUNDS: usize = 6;
/// How long the calls that a storm has left under way may take. One step can make several in a row.
const WORK_ENDS_WITHIN: Duration = Duration::from_secs(3600);

/// Runs the faults and the work that the simulation's seed draws, and panics if a promise is broken.
/// Returns how many faults have struck.
pub async fn search() -> u64 {
    let (mix, history) = (Mix::draw(), History::default());
    detail(format_args!("{mix:?}"));
    let world = World::start(mix.setup.clone()).await;
    let engines: Vec<_> = (0..mix.workers)
        .map(|number| world.engine(&format!("engine-{number}"), draw_client))
        .collect();
    let machines: Vec<_> = engines.iter().map(|engine| &engine.machine).collect();
    let mut workers: Vec<_> = engines
        .iter()
        .map(|engine| Worker::new(engine, &history, &mix))
        .collect();
    let mut faults = 0;
    for round in 1..=ROUNDS {
        tell(format_args!("round {round} begins"));
        history.is_calm.set(false);
        history.storm_began.set(now());
        let is_storming = Cell::new(true);
        let mut working = Box::pin(join_all(
            workers
                .iter_mut()
                .map(|worker| worker.work_while(&is_storming)),
        ));
        tokio::select! {
            struck = storm(&world, &mix, &history, &machines) => faults += struck,
            _ = &mut working => unreachable!("workers go on for as long as the storm"),
        }
        is_storming.set(false);
        tell("all faults have ended");
        tokio::join!(
            within(WORK_ENDS_WITHIN, "the work", working),
            world.wait_until_up()
        );
        sleep(HEARTBEATS).await;
        (world.servers().iter()).for_each(|server| history.account_for_exits(server));
        history.is_calm.set(true);
        join_all(workers.iter_mut().map(|worker| worker.audit(&world))).await;
        if mix.can_spare_a_server() && one_in(4) {
            assert_a_drain_ends(&world).await;
        }
        wait_until_copying_stops(&world).await;
    }

    tell("all apps end");
    join_all(workers.iter_mut().map(Worker::end_app)).await;
    wait_until_idle(&world).await;
    join_all(workers.iter_mut().map(|worker| worker.reuse_id(&world))).await;
    drop(workers);
    for engine in engines {
        assert_eq!(engine.client.memory_in_use(), 0, "a client holds memory");
        let tasks = engine.end();
        let has_none = async || {
            (tasks() == 0)
                .then_some(())
                .ok_or_else(|| format!("{} are left", tasks()))
        };
        wait_until(
            Duration::from_secs(30),
            "a dropped client has no tasks",
            has_none,
        )
        .await;
    }
    faults
}
