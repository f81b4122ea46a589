//! Which servers have which of one server's slices of a tile, and where further copies should go.

use std::collections::{HashMap, HashSet};

use faro_net::Inventory;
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
    /// The servers that have said what they hold, and whose copies count.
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

    /// Returns an attempt under whose name the server has other bytes, if there is one.
    pub fn add(&mut self, site: Site, held: &Inventory) -> Option<Attempt> {
        let differs = |info: &&SliceInfo| self.own.get(&info.name).is_some_and(|own| own != *info);
        let foreign = held.slices.iter().filter(differs);
        let foreign: HashSet<_> = foreign.map(|info| info.name.attempt).collect();
        let names = held.slices.iter().map(|info| info.name);
        let copies = names.filter(|name| !foreign.contains(&name.attempt));
        let tombstones = held.removed.iter().copied().map(Item::Tombstone);
        let conflict = foreign.iter().min().copied();
        self.holders.push(Holder {
            site,
            items: copies.map(Item::Slice).chain(tombstones).collect(),
            foreign,
        });
        conflict
    }

    pub fn knows(&self, site: &Site) -> bool {
        let mut holders = self.holders.iter();
        holders.any(|holder| holder.site.server.id == site.server.id)
    }

    pub fn is_target(&self, site: &Site) -> bool {
        let mut targets = self.targets.iter();
        targets.any(|target| target.server.id == site.server.id)
    }

    /// Whether `item` has too few copies. A slice that some holder knows to be removed needs none.
    pub fn lacks(&self, item: Item, replicas: usize) -> bool {
        let is_removed = match item {
            Item::Slice(name) => self.holding(Item::Tombstone(name.attempt)).next().is_some(),
            Item::Tombstone(_) => false,
        };
        !is_removed && self.holding(item).count() < replicas
    }

    /// The best targets for the copies that `item` lacks. There may be too few.
    pub fn choose(&self, item: Item, replicas: usize) -> Vec<Site> {
        if !self.lacks(item, replicas) {
            return Vec::new();
        }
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

    /// Notes a copy on a server that it [knows](Self::knows).
    pub fn note_copy(&mut self, target: &Site, item: Item) {
        for holder in &mut self.holders {
            if holder.site.server.id == target.server.id {
                holder.items.insert(item);
            }
        }
    }

    fn holding(&self, item: Item) -> impl Iterator<Item = &Site> {
        let holders = self.holders.iter();
        holders.filter_map(move |holder| holder.items.contains(&item).then_some(&holder.site))
    }
}
