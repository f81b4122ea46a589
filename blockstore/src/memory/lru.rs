//! A cache bounded by its entries' weights.

use std::hash::Hash;

use hashlink::LinkedHashMap;
use parking_lot::Mutex;

pub struct Lru<K, V> {
    pub capacity: usize,
    entries: Mutex<Entries<K, V>>,
}

struct Entries<K, V> {
    /// Least recently used first, each with its weight.
    map: LinkedHashMap<K, (V, usize)>,
    weight: usize,
}

impl<K: Hash + Eq, V: Clone> Lru<K, V> {
    pub fn new(capacity: usize) -> Self {
        let map = LinkedHashMap::new();
        let entries = Mutex::new(Entries { map, weight: 0 });
        Self { capacity, entries }
    }

    pub fn weight(&self) -> usize {
        self.entries.lock().weight
    }

    pub fn get(&self, key: &K) -> Option<V> {
        Some(self.entries.lock().map.to_back(key)?.0.clone())
    }

    pub fn insert(&self, key: K, value: V, weight: usize) {
        // Dropping a value may close a file, so it waits until the lock is released.
        let mut dropped = Vec::new();
        let mut entries = self.entries.lock();
        entries.weight += weight;
        let mut victim = entries.map.insert(key, (value, weight));
        loop {
            if let Some((value, weight)) = victim {
                entries.weight -= weight;
                dropped.push(value);
            }
            if entries.weight <= self.capacity {
                break;
            }
            victim = entries.map.pop_front().map(|(_, entry)| entry);
        }
    }

    pub fn remove(&self, key: &K) -> Option<V> {
        let mut entries = self.entries.lock();
        let (value, weight) = entries.map.remove(key)?;
        entries.weight -= weight;
        Some(value)
    }

    pub fn pop_oldest(&self) -> Option<V> {
        let mut entries = self.entries.lock();
        let (_, (value, weight)) = entries.map.pop_front()?;
        entries.weight -= weight;
        Some(value)
    }
}
