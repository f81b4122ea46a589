//! Moves a server's data to the object store or to other servers, so that it can be taken away.

use std::sync::Arc;
use std::time::Duration;

use faro_blockstore::{DiskState, DiskStats};
use faro_proto::StorageLevel;
use faro_proto::wire::pb::{self, ServerState};
use tokio::time::sleep;

use super::Server;
use super::mend::Purpose;

/// How often a drain looks how far the store has got with the object store.
const UPLOAD_POLL: Duration = Duration::from_millis(100);

const PAUSE_AFTER_OBSTACLE: Duration = Duration::from_secs(1);

/// Drains whenever the server is told to, for as long as it stays so.
pub async fn run(server: Arc<Server>) {
    let mut states = server.state.subscribe();
    while states
        .wait_for(|state| *state == ServerState::Draining)
        .await
        .is_ok()
    {
        *server.drain.lock() = pb::DrainProgress::default();
        tokio::select! {
            _ = states.changed() => states.mark_changed(),
            () = drain(&server) => {
                server.state.send_if_modified(|state| {
                    *state == ServerState::Draining && std::mem::replace(state, ServerState::Drained) != ServerState::Drained
                });
                tracing::info!("drained: all that this server can read is elsewhere too");
                server.heartbeats.send_now().await;
            }
        }
        server.store.set_emptying(false);
    }
}

/// Ends with a pass that finds nothing left to copy. With an object store, only what may not leave
/// memory goes to other servers.
async fn drain(server: &Server) {
    server.writes.wait().await;
    let uploads = server.settings.bucket.is_some();
    server.store.set_emptying(uploads);
    loop {
        let tiles = server.store.tiles();
        // Data gets to the object store only by way of a disk.
        let works = |disk: &DiskStats| matches!(disk.state, DiskState::Ok | DiskState::Full);
        let uploads = uploads && server.store.stats().disks.iter().any(works);
        let (mut done, mut copied, mut unreadable, mut obstacle) = (0, 0, 0, String::new());
        for tile in &tiles {
            if tile.is_in_bucket {
                done += 1;
            } else if uploads && tile.spec.level != StorageLevel::MemoryOnly {
                obstacle = server.store.stats().bucket_error.unwrap_or(obstacle);
            } else {
                match server.mend(&tile.id, tile.spec, Purpose::Drain).await {
                    Ok(mended) => {
                        done += 1;
                        copied += mended.copied;
                        unreadable += mended.unreadable as u64;
                    }
                    Err(cause) => obstacle = format!("{}: {cause:#}", tile.id),
                }
            }
            let mut progress = server.drain.lock();
            progress.unreadable_slices = unreadable;
            progress.tiles_total = tiles.len() as u64;
            progress.tiles_done = progress.tiles_done.max(done).min(progress.tiles_total);
        }
        server.drain.lock().obstacle.clone_from(&obstacle);
        match (done == tiles.len() as u64, copied) {
            (true, 0) => return,
            (true, _) => {}
            (false, _) if obstacle.is_empty() => sleep(UPLOAD_POLL).await,
            (false, _) => sleep(PAUSE_AFTER_OBSTACLE).await,
        }
    }
}
