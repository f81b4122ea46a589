//! Which servers get which tile. Masters that have heard the same give the same answer.

use std::collections::HashMap;

use faro_proto::wire::pb;
use faro_proto::{AppId, ShuffleId};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::shares::{Fitness, shares};

/// Up to this many groups, a loss is cheaper for each one added. Beyond it, reads get too small.
const PLAIN_GROUPS: u32 = 8;
const MAPS_PER_TILE: u32 = 4;
const PARTITIONS_PER_RANGE: u32 = 8;

/// A reducer reads once from each segment of its tiles, and a segment's size is bounded, so wide
/// ranges make those reads small. A server therefore gets several ranges of a wide shuffle. Each
/// makes slices smaller, which is why there is a limit.
const WIDE_RANGE_PARTITIONS: u32 = 2048;
const MAX_RANGES_PER_SERVER: u32 = 16;

/// Narrow enough that a few hundred reducers keep a large group busy, and wide enough that a read of
/// several partitions asks few servers.
const MAX_STRIPE: u32 = 16;

pub const FALLBACKS: usize = 2;

/// How many seats are searched for them. Where all servers share a zone, no search ends early.
const FALLBACK_POOL: usize = 64;

/// Enough for three replicas, with a choice of failure domains when some of them fail.
const CANDIDATES: usize = 8;
const PREFERRED_CANDIDATES: usize = 5;

/// The labels that name what fails together, widest first.
const DOMAINS: [&str; 3] = ["zone", "rack", "host"];

/// A server with its failure domains.
#[derive(Debug, Clone)]
pub struct Site {
    pub server: pb::ServerRef,
    /// Whether the app at hand wants it used before others.
    pub is_preferred: bool,
    domains: [Option<u64>; 3],
    fitness: Fitness,
}

impl Site {
    pub fn new(info: &pb::ServerInfo) -> Self {
        Self {
            fitness: Fitness::of(info),
            ..Self::at(info.reference(), &info.labels)
        }
    }

    pub fn at(server: pb::ServerRef, labels: &HashMap<String, String>) -> Self {
        let domains = DOMAINS.map(|label| labels.get(label).map(|value| xxh3_64(value.as_bytes())));
        Self {
            server,
            is_preferred: false,
            domains,
            fitness: Fitness::default(),
        }
    }

    fn draw(&self, seed: u64) -> u64 {
        xxh3_64_with_seed(&self.server.id.to_le_bytes(), seed)
    }

    /// For each domain, how many of `others` would fail with this server.
    fn overlap(&self, others: &[&Self]) -> [usize; 3] {
        std::array::from_fn(|at| {
            let own = self.domains[at];
            let theirs = others.iter().filter_map(|other| other.domains[at]);
            theirs.filter(|&domain| Some(domain) == own).count()
        })
    }
}

fn seed(app: &AppId, shuffle: ShuffleId, group: u32) -> u64 {
    let place = u64::from(shuffle.0) << 32 | u64::from(group);
    xxh3_64_with_seed(app.as_str().as_bytes(), place)
}

/// Orders servers by rendezvous hashing, so that one joining or leaving moves few choices. The preferred
/// ones come first, and their number is returned.
pub fn rank(sites: &mut [Site], app: &AppId, shuffle: ShuffleId, group: u32) -> usize {
    let seed = seed(app, shuffle, group);
    sites.sort_by_cached_key(|site| (!site.is_preferred, site.draw(seed)));
    sites.partition_point(|site| site.is_preferred)
}

/// The servers to try once a plan has failed, best first. Some are not preferred, if there are such.
pub fn candidates(mut sites: Vec<Site>, app: &AppId, shuffle: ShuffleId, group: u32) -> Vec<u64> {
    let count = rank(&mut sites, app, shuffle, group);
    let ((preferred, others), mut chosen) = (sites.split_at(count), Vec::new());
    spread(&mut chosen, preferred.iter(), PREFERRED_CANDIDATES);
    spread(&mut chosen, others.iter(), CANDIDATES);
    chosen.iter().map(|site| site.server.id).collect()
}

/// Extends `chosen` to `count` servers, each the first of `pool` that shares least with the rest.
pub fn spread<'a>(
    chosen: &mut Vec<&'a Site>,
    pool: impl Iterator<Item = &'a Site> + Clone,
    count: usize,
) {
    while chosen.len() < count {
        let mut best: Option<([usize; 3], &Site)> = None;
        let is_new = |site: &&Site| chosen.iter().all(|other| other.server.id != site.server.id);
        for site in pool.clone().filter(is_new) {
            let overlap = site.overlap(chosen);
            if best.is_none_or(|(least, _)| overlap < least) {
                best = Some((overlap, site));
            }
            if overlap == [0; 3] {
                break;
            }
        }
        match best {
            Some((_, site)) => chosen.push(site),
            None => return,
        }
    }
}

/// Plans a shuffle. It names only preferred servers if they are enough for its replicas.
pub fn plan(mut sites: Vec<Site>, app: &AppId, request: &pb::PlanRequest) -> pb::Plan {
    let (shuffle, replicas) = (ShuffleId(request.shuffle), request.replicas as usize);
    let preferred = rank(&mut sites, app, shuffle, 0);
    if preferred >= replicas {
        sites.truncate(preferred);
    }
    let firsts = if preferred > 0 {
        preferred
    } else {
        sites.len()
    };
    let seats = seats(&sites[..firsts], seed(app, shuffle, 0));
    lay_out(&sites, &seats, request.maps, request.partitions, replicas)
}

/// For each share, the place of its server, in an order of which any start is a fair sample.
fn seats(sites: &[Site], seed: u64) -> Vec<usize> {
    let shares = shares(&Vec::from_iter(sites.iter().map(|site| site.fitness)));
    let mut seats = Vec::new();
    for (at, (site, shares)) in sites.iter().zip(shares).enumerate() {
        let is_lucky = (site.draw(!seed) as f64) < shares.fract() * u64::MAX as f64;
        let numbers = 0..shares as u64 + u64::from(is_lucky);
        seats.extend(numbers.map(|number| (site.draw(seed ^ number), at)));
    }
    seats.sort_unstable();
    seats.into_iter().map(|(_, at)| at).collect()
}

/// Makes each of the first seats the first choice for a part of one group.
fn lay_out(
    sites: &[Site],
    seats: &[usize],
    maps: u32,
    partitions: u32,
    replicas: usize,
) -> pb::Plan {
    debug_assert!(!seats.is_empty(), "a plan needs a server");
    let (groups, columns) = grid(seats.len() as u32, maps, partitions);
    // A server's seats go side by side, so that its loss touches as few groups as can be.
    let mut firsts = Vec::from_iter(0..(groups * columns) as usize);
    firsts.sort_by_key(|&seat| seats[seat]);
    let ranges = ranges(columns, partitions);
    let mut plan = pb::Plan {
        partitions,
        groups,
        ranges,
        stripe: stripe(columns, ranges, partitions),
        ..Default::default()
    };
    let mut places = HashMap::new();
    for tile in 0..groups * ranges {
        let first = firsts[(tile / ranges * columns + tile % ranges % columns) as usize];
        let mut chosen = Vec::new();
        let ring = seats[first..].iter().chain(&seats[..first]);
        let pool = ring.map(|&at| &sites[at]).chain(sites);
        spread(&mut chosen, pool.clone(), replicas);
        spread(&mut chosen, pool.take(FALLBACK_POOL), replicas + FALLBACKS);
        for site in chosen {
            plan.choices
                .push(*places.entry(site.server.id).or_insert_with(|| {
                    plan.servers.push(site.server.clone());
                    plan.servers.len() as u32 - 1
                }));
        }
    }
    plan
}

/// How many map groups a shuffle gets, and how many seats share the partitions of each.
fn grid(seats: u32, maps: u32, partitions: u32) -> (u32, u32) {
    let tiles = seats
        .min(maps.saturating_add(MAPS_PER_TILE / 2) / MAPS_PER_TILE)
        .max(1);
    let columns = (tiles / tiles.isqrt().max(PLAIN_GROUPS))
        .min(partitions / PARTITIONS_PER_RANGE)
        .max(1);
    let columns = without_empty(columns, partitions);
    (tiles / columns, columns)
}

/// How many partition ranges a group of `columns` servers gets.
fn ranges(columns: u32, partitions: u32) -> u32 {
    let each = partitions.div_ceil(columns * WIDE_RANGE_PARTITIONS);
    columns * each.clamp(1, MAX_RANGES_PER_SERVER)
}

/// How many partitions go to one range before the next has its turn.
fn stripe(columns: u32, ranges: u32, partitions: u32) -> u32 {
    let turns = match columns {
        1 => 1,
        _ => partitions.div_ceil(ranges * MAX_STRIPE),
    };
    partitions.div_ceil(ranges * turns).max(1)
}

/// Each server gets as many partitions as the first, which can leave the last ones with none.
fn without_empty(columns: u32, partitions: u32) -> u32 {
    partitions
        .div_ceil(partitions.div_ceil(columns).max(1))
        .max(1)
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    fn site(id: u64, labels: &[(&str, u64)]) -> Site {
        Site::new(&pb::ServerInfo {
            server: Some(pb::ServerRef {
                id,
                address: String::new(),
            }),
            labels: labels
                .iter()
                .map(|(key, value)| (key.to_string(), value.to_string()))
                .collect(),
            ..Default::default()
        })
    }

    /// With one seat for each server.
    fn plan(sites: &[Site], maps: u32, partitions: u32, replicas: usize) -> pb::Plan {
        let seats = Vec::from_iter(0..sites.len());
        lay_out(sites, &seats, maps, partitions, replicas)
    }

    fn tiles(plan: &pb::Plan) -> Vec<Vec<u64>> {
        let ids: Vec<_> = plan
            .choices
            .iter()
            .map(|&choice| plan.servers[choice as usize].id)
            .collect();
        ids.chunks(ids.len() / (plan.groups * plan.ranges) as usize)
            .map(<[u64]>::to_vec)
            .collect()
    }

    #[test]
    fn the_grid_follows_servers_maps_and_partitions() {
        assert_eq!(grid(4, 200, 200), (4, 1));
        assert_eq!(grid(8, 200, 200), (8, 1));
        assert_eq!(grid(8, 8, 200), (2, 1));
        assert_eq!(grid(16, 200, 200), (8, 2));
        assert_eq!(grid(200, 200_000, 50_000), (14, 14));
        assert_eq!(grid(200, 200_000, 1), (200, 1));
        assert_eq!(grid(3, 0, 0), (1, 1));
    }

    #[test]
    fn a_server_gets_several_ranges_of_a_wide_shuffle() {
        assert_eq!(ranges(1, 0), 1);
        assert_eq!(ranges(1, 2000), 1);
        assert_eq!(ranges(1, 10_000), 5);
        assert_eq!(ranges(14, 2000), 14);
        assert_eq!(ranges(14, 50_000), 28);
        assert_eq!(ranges(14, 1 << 24), 224);
    }

    #[test]
    fn a_few_hundred_neighbouring_reducers_use_every_server_of_a_group() {
        let sites: Vec<_> = (0..200).map(|id| site(id, &[])).collect();
        let plan = plan(&sites, 200_000, 50_000, 1);
        let tiles = tiles(&plan);
        for first in (0..49_000).step_by(777) {
            let servers: HashSet<_> = (first..first + 224)
                .map(|partition| tiles[(partition / plan.stripe % plan.ranges) as usize][0])
                .collect();
            assert_eq!(servers, (0..14).collect());
        }
    }

    #[test]
    fn no_range_is_empty() {
        let sites: Vec<_> = (0..200).map(|id| site(id, &[])).collect();
        for servers in [1, 16, 200] {
            for partitions in (1..300).chain([2049, 28_673, 1 << 25]) {
                let plan = plan(&sites[..servers], 10_000, partitions, 1);
                assert!((plan.ranges - 1) * plan.stripe < partitions, "{partitions}");
            }
        }
    }

    #[test]
    fn a_server_is_first_choice_in_one_group_and_no_tile_names_it_twice() {
        let sites: Vec<_> = (0..200).map(|id| site(id, &[("host", id)])).collect();
        let plan = plan(&sites, 200_000, 50_000, 3);
        let tiles = tiles(&plan);
        let firsts = (0..)
            .zip(&tiles)
            .map(|(at, tile)| (tile[0], at / plan.ranges));
        let with_group: HashSet<_> = firsts.collect();
        let servers: HashSet<_> = with_group.iter().map(|(server, _)| server).collect();
        assert_eq!((servers.len(), with_group.len()), (196, 196));
        assert!(
            tiles
                .iter()
                .all(|tile| tile.iter().collect::<HashSet<_>>().len() == 5)
        );
    }

    #[test]
    fn replicas_go_to_other_zones_and_then_to_other_hosts() {
        let sites: Vec<_> = (0..8)
            .map(|id| site(id, &[("zone", id / 4), ("host", id / 2)]))
            .collect();
        for tile in tiles(&plan(&sites, 100, 10, 3)) {
            assert_ne!(tile[0] / 4, tile[1] / 4, "{tile:?}");
            assert_eq!(
                tile[..3]
                    .iter()
                    .map(|id| id / 2)
                    .collect::<HashSet<_>>()
                    .len(),
                3,
                "{tile:?}"
            );
        }
    }
}
