//! The addresses at which a zone is yet to be asked.

use std::{collections::VecDeque, net::IpAddr, sync::Arc};

use parking_lot::Mutex;

use crate::iterate::{
    NameServers,
    lame::{LameServers, Standing},
};

/// A zone's addresses, each once, the most promising first.
pub struct Candidates {
    pub lame_servers: Arc<Mutex<LameServers>>,
    queued: VecDeque<IpAddr>,
    seen: Vec<IpAddr>,
    /// Those that were known to be lame when their turn came.
    pub passed_over: Vec<IpAddr>,
}

impl Candidates {
    pub fn new(lame_servers: Arc<Mutex<LameServers>>) -> Self {
        Self { lame_servers, queued: VecDeque::new(), seen: Vec::new(), passed_over: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.queued.len()
    }

    pub fn add(&mut self, found: impl Iterator<Item = IpAddr>, servers: &dyn NameServers) {
        let known = self.seen.len();
        for address in found {
            if !self.seen.contains(&address) {
                self.seen.push(address);
            }
        }
        let new = &mut self.seen[known..];
        if new.len() > 1 {
            let lame_servers = self.lame_servers.lock();
            servers.order(new, &|address| lame_servers.standing(address) != Standing::Good);
        }
        self.queued.extend(new.iter());
    }

    /// Other lookups find servers lame meanwhile, or clear them, so that is looked at only now.
    pub fn next(&mut self) -> Option<IpAddr> {
        let lame_servers = self.lame_servers.lock();
        let is_lame = |address| lame_servers.standing(address) == Standing::Lame;
        self.queued.extend(self.passed_over.extract_if(.., |address| !is_lame(*address)));
        while let Some(address) = self.queued.pop_front_if(|address| is_lame(*address)) {
            self.passed_over.push(address);
        }
        self.queued.pop_front()
    }
}
