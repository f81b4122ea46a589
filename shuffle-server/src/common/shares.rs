//! How much of a shuffle each server gets, by its room and by how well it keeps up.

use faro_proto::wire::pb;

/// However much room a server has, it has one network card.
const MOST_SHARES: f64 = 8.0;

/// Servers that differ by less than this count as alike.
const NEARLY_ONE: f64 = 0.75;

/// What a server says of itself.
#[derive(Debug, Clone, Copy, Default)]
pub struct Fitness {
    room_bytes: Option<u64>,
    strain_percent: u32,
}

impl Fitness {
    pub fn of(info: &pb::ServerInfo) -> Self {
        Self {
            room_bytes: info.room_bytes,
            strain_percent: info.strain_percent.min(100),
        }
    }
}

/// Each server's number of shares. One below 1 is its chance of a share. Some server has at least one.
///
/// With shares in proportion to room, all disks fill at the same pace. Strain at most halves a server's
/// weight, so the idlest of equal servers gets at most twice what the busiest does, and draws no herd.
pub fn shares(servers: &[Fitness]) -> Vec<f64> {
    let mut rooms = Vec::from_iter(servers.iter().filter_map(|server| server.room_bytes));
    rooms.sort_unstable();
    let usual_room = rooms.get(rooms.len() / 2).copied().unwrap_or(0);
    let weights = Vec::from_iter(servers.iter().map(|server| {
        let room = server.room_bytes.unwrap_or(usual_room).max(1) as f64;
        room * (1.0 - f64::from(server.strain_percent) / 200.0)
    }));
    // More shares make more tiles, so a few small or full servers do not set their size.
    let mut sorted = weights.clone();
    sorted.sort_by(f64::total_cmp);
    let (quartile, median) = (sorted[(sorted.len() - 1) / 4], sorted[sorted.len() / 2]);
    let one_share = quartile.max(median / 4.0);
    let count = |weight: f64| match weight / one_share {
        light if light < NEARLY_ONE => light,
        heavy => heavy.round().min(MOST_SHARES),
    };
    weights.into_iter().map(count).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shares_of(servers: &[(Option<u64>, u32)]) -> Vec<f64> {
        let fitness = |&(room_bytes, strain_percent)| Fitness {
            room_bytes,
            strain_percent,
        };
        shares(&Vec::from_iter(servers.iter().map(fitness)))
    }

    fn by_room(rooms: &[u64]) -> Vec<f64> {
        shares_of(&Vec::from_iter(rooms.iter().map(|&room| (Some(room), 0))))
    }

    #[test]
    fn shares_follow_room() {
        assert_eq!(by_room(&[100, 100, 400]), [1.0, 1.0, 4.0]);
        assert_eq!(by_room(&[100, 400, 400]), [1.0, 4.0, 4.0]);
        assert_eq!(by_room(&[90, 100, 110, 120]), [1.0; 4]);
        assert_eq!(
            by_room(&[10, 100, 100, 100, 100]),
            [0.1, 1.0, 1.0, 1.0, 1.0]
        );
        assert_eq!(by_room(&[100, 100, u64::MAX]), [1.0, 1.0, MOST_SHARES]);
        assert_eq!(by_room(&[0, 0]), [1.0; 2]);
    }

    #[test]
    fn a_server_that_names_no_room_counts_as_a_usual_one() {
        assert_eq!(
            shares_of(&[(None, 0), (Some(9), 0), (Some(9), 0)]),
            [1.0; 3]
        );
        assert_eq!(shares_of(&[(None, 0), (None, 0)]), [1.0; 2]);
    }

    #[test]
    fn the_one_idle_server_gets_only_twice_as_much() {
        let mut servers = vec![(Some(100), 100); 20];
        servers[0].1 = 0;
        assert_eq!(shares_of(&servers)[..2], [2.0, 1.0]);
    }
}
