//! Disks as masters and operators see them, and their room, which some of them may share.

use std::collections::HashMap;

use bytesize::ByteSize;
use faro_blockstore::{DiskState, DiskStats};
use faro_proto::wire::pb;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// `machine` tells this host's device numbers from those of others.
pub fn describe(disk: &DiskStats, machine: &str) -> pb::Disk {
    let file_system = |device| xxh3_64_with_seed(machine.as_bytes(), device);
    pb::Disk {
        path: disk.path.display().to_string(),
        state: disk.state.to_string(),
        io: disk.io.clone(),
        free_bytes: disk.free_bytes,
        used_bytes: disk.used_bytes,
        usable_bytes: Some(disk.usable_bytes),
        limit_bytes: disk.limit_bytes,
        file_system: disk.device.map_or(0, file_system),
        unreserved_bytes: disk.unreserved_bytes,
    }
}

/// What may still be written to one disk. A server of release 0.1.0 gives only the free space.
pub fn usable_bytes(disk: &pb::Disk) -> u64 {
    disk.usable_bytes.unwrap_or(disk.free_bytes)
}

/// What may still be written to all of `disks`, with each file system counted once.
pub fn room<'a>(disks: impl IntoIterator<Item = &'a pb::Disk>) -> u64 {
    shared_room(disks.into_iter().map(|disk| {
        let file_system = Some(disk.file_system).filter(|&id| id != 0);
        (file_system, usable_bytes(disk), disk.unreserved_bytes)
    }))
}

/// The same for disks of this server.
pub fn own_room<'a>(disks: impl IntoIterator<Item = &'a DiskStats>) -> u64 {
    let space = |disk: &DiskStats| (disk.device, disk.usable_bytes, disk.unreserved_bytes);
    shared_room(disks.into_iter().map(space))
}

/// The room on those of this server's disks that take new data.
pub fn writable_room(disks: &[DiskStats]) -> u64 {
    own_room(disks.iter().filter(|disk| disk.state == DiskState::Ok))
}

/// Each disk comes as its file system if that is known, its own room, and that file system's.
fn shared_room(disks: impl Iterator<Item = (Option<u64>, u64, u64)>) -> u64 {
    let (mut apart, mut shared) = (0, HashMap::<_, (u64, u64)>::new());
    for (file_system, own_bytes, shared_bytes) in disks {
        let Some(file_system) = file_system else {
            apart = own_bytes.saturating_add(apart);
            continue;
        };
        let (sum, most) = shared.entry(file_system).or_default();
        (*sum, *most) = (sum.saturating_add(own_bytes), shared_bytes.max(*most));
    }
    let rooms = shared.into_values().map(|(sum, most)| sum.min(most));
    rooms.fold(apart, u64::saturating_add)
}

/// A disk's state and whatever bounds its room, and what to do unless that state is `ok`.
pub fn condition(disk: &pb::Disk) -> (String, &'static str) {
    let left = usable_bytes(disk);
    let limit = disk.limit_bytes.filter(|_| left < disk.unreserved_bytes);
    let room = match limit.map(ByteSize) {
        Some(limit) => format!("{} left of its disk-limit of {limit}", ByteSize(left)),
        None => format!("{} free", ByteSize(disk.free_bytes)),
    };
    let advice = match (disk.state.as_str(), limit) {
        ("full", Some(_)) => "Raise disk-limit, add servers, or remove apps that are not needed.",
        ("full", None) => "Free some space, add servers, or remove apps that are not needed.",
        _ => "Look in the kernel's log for disk errors.",
    };
    (format!("{}: {}, {room}", disk.path, disk.state), advice)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn disks_on_one_file_system_share_its_room_and_keep_their_limits() {
        let room = |disks: &[_]| shared_room(disks.iter().copied());
        assert_eq!(room(&[(Some(1), 100, 100), (Some(1), 100, 100)]), 100);
        assert_eq!(room(&[(Some(1), 10, 100), (Some(1), 20, 100)]), 30);
        assert_eq!(room(&[(Some(1), 100, 100), (Some(2), 50, 50)]), 150);
        assert_eq!(room(&[(None, 100, 0), (None, 100, 0)]), 200);
    }
}
