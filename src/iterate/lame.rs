//! Which of a zone's servers do not serve it (RFC 4697 section 2.2).
//!
//! Some servers refuse only one name or type. So one that has answered for the zone is never
//! called lame, and a zone whose servers are all lame is still asked now and then.

use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

use crate::{
    path::rate::{Rate, RateLimiter},
    wire::Name,
};

const MAX_SERVERS: usize = 40;
/// Of queries to servers that are known to be lame, for one zone.
const RECHECKS: Rate = Rate { burst: 3, interval: Duration::from_secs(1) };

/// How soon a server is asked about a zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    Good,
    /// Its latest reply was of no use, and it is asked after the others.
    Doubtful,
    /// It is not asked while there is any other.
    Lame,
}

/// What a reply shows of its server.
#[derive(Clone, Copy, Debug)]
pub enum Sign<'a> {
    Serves,
    /// It refuses a question that every server of the zone would answer.
    Disowns,
    /// It refuses this name, and may dislike only that or the type.
    Refuses(&'a Name),
    /// It fails, or answers as a resolver.
    Unhelpful,
}

struct Server {
    address: IpAddr,
    standing: Standing,
    has_served: bool,
    first_refused: Option<Name>,
}

/// Whether one of the lame servers may be asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recheck {
    Ask(IpAddr),
    /// Another lookup has asked at this time, and may yet clear its server.
    AskedAt(Instant),
}

/// What the servers of one zone have said of it.
pub struct LameServers {
    /// The one that was heard or rechecked last is last.
    servers: Vec<Server>,
    rechecks: RateLimiter,
    last_recheck: Instant,
}

impl LameServers {
    pub fn new(now: Instant) -> Self {
        Self { servers: Vec::new(), rechecks: RateLimiter::new(now), last_recheck: now }
    }

    pub fn standing(&self, address: IpAddr) -> Standing {
        let server = self.servers.iter().find(|server| server.address == address);
        server.map_or(Standing::Good, |server| server.standing)
    }

    pub fn has_served(&self, address: IpAddr) -> bool {
        self.servers.iter().any(|server| server.address == address && server.has_served)
    }

    fn latest(&mut self, address: IpAddr) -> &mut Server {
        let server = match self.servers.iter().position(|server| server.address == address) {
            Some(position) => self.servers.remove(position),
            None => {
                Server { address, standing: Standing::Good, has_served: false, first_refused: None }
            }
        };
        if self.servers.len() == MAX_SERVERS {
            self.servers.remove(0);
        }
        self.servers.push_mut(server)
    }

    pub fn on_reply(&mut self, address: IpAddr, sign: Sign<'_>) {
        let server = self.latest(address);
        server.has_served |= matches!(sign, Sign::Serves);
        server.standing = match sign {
            Sign::Serves => Standing::Good,
            _ if server.has_served => Standing::Doubtful,
            Sign::Disowns => Standing::Lame,
            Sign::Refuses(name)
                if server.first_refused.get_or_insert_with(|| name.clone()) != name =>
            {
                Standing::Lame
            }
            Sign::Refuses(_) => server.standing.max(Standing::Doubtful),
            Sign::Unhelpful => Standing::Doubtful,
        };
    }

    /// Of these lame servers, each has its turn.
    pub fn recheck(&mut self, lame: &[IpAddr], now: Instant) -> Recheck {
        let mut known = self.servers.iter().map(|server| server.address);
        match known.find(|address| lame.contains(address)) {
            Some(address) if self.rechecks.admits(RECHECKS, now) => {
                self.last_recheck = now;
                Recheck::Ask(self.latest(address).address)
            }
            _ => Recheck::AskedAt(self.last_recheck),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOSTS: [IpAddr; 2] = [
        IpAddr::V4(std::net::Ipv4Addr::new(192, 0, 2, 1)),
        IpAddr::V4(std::net::Ipv4Addr::new(192, 0, 2, 2)),
    ];

    #[test]
    fn a_server_is_lame_only_if_it_refuses_more_than_one_odd_question_and_serves_none() {
        let [a, b] = ["a", "b"].map(Name::literal);
        for (signs, standing) in [
            (&[Sign::Refuses(&a), Sign::Refuses(&a)][..], Standing::Doubtful),
            (&[Sign::Refuses(&a), Sign::Refuses(&b)], Standing::Lame),
            (&[Sign::Disowns, Sign::Refuses(&a)], Standing::Lame),
            (&[Sign::Serves, Sign::Disowns, Sign::Disowns], Standing::Doubtful),
            (&[Sign::Disowns, Sign::Serves], Standing::Good),
        ] {
            let mut servers = LameServers::new(Instant::now());
            signs.iter().for_each(|&sign| servers.on_reply(HOSTS[0], sign));
            assert_eq!(servers.standing(HOSTS[0]), standing, "{signs:?}");
        }
    }

    #[test]
    fn lame_servers_are_rechecked_in_turn_and_seldom() {
        let now = Instant::now();
        let mut servers = LameServers::new(now);
        HOSTS.into_iter().for_each(|host| servers.on_reply(host, Sign::Disowns));
        let [first, second] = HOSTS.map(Recheck::Ask);
        assert_eq!(
            [(); 4].map(|()| servers.recheck(&HOSTS, now)),
            [first, second, first, Recheck::AskedAt(now)]
        );
        assert_eq!(servers.recheck(&HOSTS, now + RECHECKS.interval), second);
    }
}
