//! Tests that count a disk's operations or need it to misbehave. Their clock is simulated too.

mod budget;
mod disks;
mod durability;
mod hanging;
mod io_costs;
mod small_tiles;
mod stopping;
mod totals;

#[tokio::test(start_paused = true)]
async fn simulated_disks_conform_despite_short_transfers() {
    let disks = [0, 1].map(crate::sim::FaultyDisk::new);
    disks.iter().for_each(|disk| disk.lock().faults.short = 0.5);
    faro_blockstore::conformance::run(crate::sim::config(&disks))
        .await
        .unwrap();
}
