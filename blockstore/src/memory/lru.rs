//! A cache bounded by its entries' weights.
//!
//! Every fetch looks up each of its segments here, so look-ups share the lock, and only mark their
//! entry as used. An entry so marked gets a second chance when its turn comes to be dropped.

use std::hash::Hash;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use hashlink::LinkedHashMap;
use parking_lot::RwLock;

pub struct Lru<K, V> {
    pub capacity: usize,
    entries: RwLock<Entries<K, V>>,
}

struct Entries<K, V> {
    /// In the order of their turns.
    map: LinkedHashMap<K, Entry<V>>,
    weight: usize,
}

struct Entry<V> {
    value: V,
    weight: usize,
    is_used: AtomicBool,
}

impl<K: Hash + Eq, V> Entries<K, V> {
    fn pop_oldest(&mut self) -> Option<V> {
        loop {
            let (key, mut entry) = self.map.pop_front()?;
            if !std::mem::take(entry.is_used.get_mut()) {
                self.weight -= entry.weight;
                return Some(entry.value);
            }
            self.map.insert(key, entry);
        }
    }

    fn remove(&mut self, key: &K) -> Option<V> {
        let entry = self.map.remove(key)?;
        self.weight -= entry.weight;
        Some(entry.value)
    }
}

impl<K: Hash + Eq, V: Clone> Lru<K, V> {
    pub fn new(capacity: usize) -> Self {
        let map = LinkedHashMap::new();
        let entries = RwLock::new(Entries { map, weight: 0 });
        Self { capacity, entries }
    }

    pub fn weight(&self) -> usize {
        self.entries.read().weight
    }

    pub fn get(&self, key: &K) -> Option<V> {
        let entries = self.entries.read();
        let entry = entries.map.get(key)?;
        entry.is_used.store(true, Relaxed);
        Some(entry.value.clone())
    }

    /// A value that outweighs the whole cache is not kept.
    pub fn insert(&self, key: K, value: V, weight: usize) {
        // Dropping a value may close a file, so it waits until the lock is released.
        let mut dropped = Vec::new();
        let mut entries = self.entries.write();
        dropped.extend(entries.remove(&key));
        let Some(room_for_others) = self.capacity.checked_sub(weight) else {
            return;
        };
        while entries.weight > room_for_others {
            dropped.extend(entries.pop_oldest());
        }
        let entry = Entry {
            value,
            weight,
            is_used: AtomicBool::new(false),
        };
        entries.map.insert(key, entry);
        entries.weight += weight;
    }

    pub fn remove(&self, key: &K) -> Option<V> {
        self.entries.write().remove(key)
    }

    pub fn pop_oldest(&self) -> Option<V> {
        self.entries.write().pop_oldest()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_in_use_outlasts_any_number_that_are_not() {
        let cache = Lru::new(40);
        for key in 0..5 {
            cache.insert(key, key, 10);
        }
        for key in 5..100 {
            assert_eq!(cache.get(&4), Some(4));
            cache.insert(key, key, 10);
            assert_eq!(cache.weight(), 40);
        }
        cache.insert(4, 0, 41);
        assert_eq!((cache.get(&4), cache.weight()), (None, 30));
    }
}
