//! Which servers have which of one server's slices of a tile, and where further copies should go.

use std::collections::{HashMap, HashSet};

use faro_net::Inventory;
use faro_proto::wire::pb;
use faro_proto::{Attempt, SliceInfo, SliceName};

use crate::common::placement::{Site, spread};

/// A thing of which a tile keeps replicas.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Item {
    Slice(SliceName),
    Tombstone(Attempt),
}

struct Holder {
    site: Site,
    items: HashSet<Item>,
    /// Attempts that it has with other bytes. Those are no copies, and must not be mixed with ours.
    foreign: HashSet<Attempt>,
}

pub struct Holders {
    own: HashMap<SliceName, SliceInfo>,
    /// The servers whose copies count.
    holders: Vec<Holder>,
    /// The servers that may take more, best first.
    pub targets: Vec<Site>,
}

impl Holders {
    pub fn of(own: &Inventory) -> Self {
        Self {
            own: own.slices.iter().map(|info| (info.name, *info)).collect(),
            holders: Vec::new(),
            targets: Vec::new(),
        }
    }

    pub fn add(&mut self, site: Site, held: &Inventory) {
        let differs = |info: &&SliceInfo| self.own.get(&info.name).is_some_and(|own| own != *info);
        let foreign = held.slices.iter().filter(differs);
        let foreign: HashSet<_> = foreign.map(|info| info.name.attempt).collect();
        let names = held.slices.iter().map(|info| info.name);
        let copies = names.filter(|name| !foreign.contains(&name.attempt));
        let tombstones = held.removed.iter().copied().map(Item::Tombstone);
        self.holders.push(Holder {
            site,
            items: copies.map(Item::Slice).chain(tombstones).collect(),
            foreign,
        });
    }

    pub fn copies(&self, item: Item) -> usize {
        self.holding(item).count()
    }

    /// Each server that has other bytes under one of these attempts' names, with one such attempt.
    pub fn conflicts(&self) -> impl Iterator<Item = (&pb::ServerRef, Attempt)> {
        let holders = self.holders.iter();
        holders.filter_map(|holder| Some((&holder.site.server, *holder.foreign.iter().min()?)))
    }

    /// The best targets for the copies that `item` lacks. There may be too few.
    pub fn choose(&self, item: Item, replicas: usize) -> Vec<Site> {
        let has_other_bytes = |site: &Site| match item {
            Item::Slice(name) => self.holders.iter().any(|holder| {
                holder.site.server.id == site.server.id && holder.foreign.contains(&name.attempt)
            }),
            Item::Tombstone(_) => false,
        };
        let mut chosen: Vec<_> = self.holding(item).collect();
        let copies = chosen.len();
        let targets = self.targets.iter().filter(|site| !has_other_bytes(site));
        spread(&mut chosen, targets, replicas);
        chosen.into_iter().skip(copies).cloned().collect()
    }

    pub fn note_copy(&mut self, target: Site, item: Item) {
        let mut holders = self.holders.iter_mut();
        match holders.find(|holder| holder.site.server.id == target.server.id) {
            Some(holder) => drop(holder.items.insert(item)),
            None => self.holders.push(Holder {
                site: target,
                items: HashSet::from([item]),
                foreign: HashSet::new(),
            }),
        }
    }

    fn holding(&self, item: Item) -> impl Iterator<Item = &Site> {
        let holders = self.holders.iter();
        holders.filter_map(move |holder| holder.items.contains(&item).then_some(&holder.site))
    }
}
