//! How much of the room for lookups each client and each domain holds.
//!
//! Zone cuts are not known here, and never to a forwarder. So a lookup counts toward several of
//! its name's ancestors, of which one will be what the names of a flood share.

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
    net::IpAddr,
};

use super::key::Prehashed;
use crate::wire::Name;

/// The client of a lookup, its name's last one, two and three labels, and its name's parent.
#[derive(Clone, Copy)]
pub struct Groups([u64; 5]);

/// The lookups under way in each group.
#[derive(Default)]
pub struct Shares {
    hasher: RandomState,
    counts: HashMap<u64, usize, Prehashed>,
}

/// How a lookup that is under way compares with one that wants its place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Burden {
    Lighter,
    Alike,
    /// Its client or its domains hold far more.
    Heavier,
}

impl Shares {
    pub fn groups(&self, client: Option<IpAddr>, name: &Name) -> Groups {
        let labels = name.label_count();
        let ancestor = |level: usize, kept: usize| {
            self.hasher.hash_one((level, name.suffixes().nth(labels.saturating_sub(kept))))
        };
        let [first, second, third] = [1, 2, 3].map(|kept| ancestor(kept, kept));
        Groups([
            self.hasher.hash_one(client),
            first,
            second,
            third,
            ancestor(0, labels.saturating_sub(1)),
        ])
    }

    pub fn add(&mut self, groups: Groups) {
        groups.0.into_iter().for_each(|group| *self.counts.entry(group).or_default() += 1);
    }

    pub fn remove(&mut self, groups: Groups) {
        for group in groups.0 {
            match self.counts.get_mut(&group) {
                Some(count @ 2..) => *count -= 1,
                _ => drop(self.counts.remove(&group)),
            }
        }
    }

    fn count(&self, group: u64) -> usize {
        self.counts.get(&group).copied().unwrap_or(0)
    }

    pub fn load(&self, groups: Groups) -> usize {
        groups.0.into_iter().map(|group| self.count(group)).sum()
    }

    /// The groups that both are in would stay as they are, and do not count.
    pub fn compare(&self, running: Groups, new: Groups) -> Burden {
        let differing = running.0.into_iter().zip(new.0).filter(|(one, other)| one != other);
        let (held, wanted) = differing.fold((0, 0), |(held, wanted), (running, new)| {
            (held + self.count(running), wanted + self.count(new) + 1)
        });
        match held {
            _ if held > 2 * wanted => Burden::Heavier,
            _ if 2 * held < wanted => Burden::Lighter,
            _ => Burden::Alike,
        }
    }
}
