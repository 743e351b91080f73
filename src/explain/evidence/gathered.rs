//! All the evidence about one name, and the ways to look something up in it.

use std::{
    collections::{BTreeMap, HashMap},
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::{Duration, Instant},
};

use super::{Ending, Exchange, ExchangeId, Form, Host, Manner, PathCheck, Request, Trail, Visit};
use crate::{
    dnssec::TrustAnchors,
    iterate::{Delegation, NameServer},
    path::Family,
    wire::{Flags, Name, Question, Rcode, Record, RecordType},
};

const MAX_ADDRESSES_OF_A_SERVER: usize = 4;

/// What becomes of queries to the root over one IP version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    Open,
    /// A resolver answers in its place.
    Intercepted,
    /// Something answers, but not for the root.
    Lame,
    Silent,
    /// The hints have no address that this host has a route to.
    Untried,
}

/// Evidence that the judge lacks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Wanted {
    /// These records, from the servers of the zone that holds them.
    Records(Question),
    /// This question, of this resolver.
    FromResolver(SocketAddr, Question, Manner),
    /// This request, of a resolver, once that has forgotten its failure.
    SecondTry(Request),
    /// This request, of a server of the root.
    Control(Request),
    /// What the path does to the answer to this request, which was made of a server of this zone.
    Path(Request, Name),
}

/// What has been seen so far.
#[derive(Clone)]
pub struct Evidence {
    pub question: Question,
    pub began: Instant,
    pub unix_time: u64,
    pub anchors: TrustAnchors,
    pub host: Host,
    /// In the order of their start.
    pub exchanges: Vec<Exchange>,
    pub by_request: HashMap<Request, ExchangeId>,
    /// As each zone's parent has it, and the hints for the root.
    pub delegations: BTreeMap<Name, Arc<Delegation>>,
    /// As each zone has it itself, and the exchange that shows that.
    pub own_servers: BTreeMap<Name, (Arc<Delegation>, ExchangeId)>,
    /// That of the question. All servers on it are asked.
    pub trail: Trail,
    /// Those for servers' addresses, keys and DS records. They stop at the first usable reply.
    pub searches: HashMap<Question, Trail>,
    pub paths: Vec<PathCheck>,
    /// Whether the survey has left a name server unasked, for its own limits.
    pub is_cut_short: bool,
    /// One that no zone has, for a resolver that may rewrite denials.
    pub made_up_label: String,
}

impl std::ops::Index<ExchangeId> for Evidence {
    type Output = Exchange;

    fn index(&self, ExchangeId(index): ExchangeId) -> &Exchange {
        &self.exchanges[index]
    }
}

impl Evidence {
    pub fn find(&self, request: &Request) -> Option<&Exchange> {
        self.by_request.get(request).map(|&id| &self[id])
    }

    /// The exchanges for the request's question, in all forms, the most telling first.
    pub fn all_forms(&self, request: &Request) -> impl Iterator<Item = &Exchange> + use<'_> {
        use Form::*;
        let forms = [Edns, MixedCase, Tcp, LargeBuffer, SmallBuffer, NoEdns];
        forms.map(|form| self.find(&request.by(form))).into_iter().flatten()
    }

    /// What a server has said for `zone`, in whichever form that could be had.
    pub fn usable(&self, zone: &Name, request: &Request) -> Option<&Exchange> {
        self.all_forms(request).find(|exchange| exchange.usable(zone).is_some())
    }

    /// What a resolver has said, in whichever form that could be had.
    pub fn said(&self, request: &Request) -> Option<&Exchange> {
        let whole =
            self.all_forms(request).filter_map(|exchange| Some((exchange, exchange.rcode()?)));
        let rank = |rcode: Rcode| (rcode.rejects_the_form(), !rcode.is_about_the_name());
        whole.min_by_key(|(_, rcode)| rank(*rcode)).map(|(exchange, _)| exchange)
    }

    /// Whether anything has come from it, on any question.
    pub fn has_heard(&self, server: SocketAddr) -> bool {
        self.exchanges.iter().any(|exchange| {
            exchange.request.server == server
                && matches!(exchange.ending, Ending::Reply(_) | Ending::Damaged)
        })
    }

    /// Whether any name server has replied over the IP version of `address`.
    pub fn has_heard_the_like_of(&self, address: IpAddr) -> bool {
        self.exchanges.iter().any(|exchange| {
            exchange.zone.is_some()
                && exchange.reply().is_some()
                && exchange.address().is_ipv4() == address.is_ipv4()
        })
    }

    pub fn root_controls(&self, family: Family) -> impl Iterator<Item = &Exchange> {
        let addresses = self.delegations[&Name::root()].glue();
        addresses
            .filter(move |&address| Family::of(address) == family)
            .filter_map(|address| self.find(&Request::for_root_control(address)))
    }

    pub fn root_offers_recursion(&self, family: Family) -> bool {
        self.root_controls(family)
            .filter_map(Exchange::reply)
            .any(|reply| reply.sections.flags.has(Flags::RA))
    }

    pub fn way(&self, family: Family) -> Way {
        let replies = || self.root_controls(family).filter_map(Exchange::reply);

        if self.root_controls(family).any(Exchange::has_the_roots_soa) {
            Way::Open
        } else if self.root_offers_recursion(family) {
            Way::Intercepted
        } else if replies().next().is_some() {
            Way::Lame
        } else if self.root_controls(family).next().is_some() {
            Way::Silent
        } else {
            Way::Untried
        }
    }

    pub fn reaches_the_root(&self) -> bool {
        [Family::V4, Family::V6].iter().any(|&family| self.way(family) == Way::Open)
    }

    /// That of the nearest server of the root, which is about that of this host's link.
    pub fn least_round_trip(&self) -> Duration {
        let controls = self.root_controls(Family::V4).chain(self.root_controls(Family::V6));
        let answered = controls.filter(|exchange| exchange.reply().is_some());
        answered.map(|exchange| exchange.round_trip).min().unwrap_or_default()
    }

    pub fn searches_for(&self, host: &Name) -> impl Iterator<Item = &Trail> + use<'_> {
        [RecordType::A, RecordType::AAAA]
            .map(|kind| self.searches.get(&Question::new(host.clone(), kind)))
            .into_iter()
            .flatten()
    }

    /// Its glue, or else what its own zone says.
    pub fn addresses_of(&self, server: &NameServer) -> Vec<IpAddr> {
        let mut addresses = server.glue.clone();
        if addresses.is_empty() {
            let answers = self.searches_for(&server.name).filter_map(Trail::answer);
            addresses.extend(answers.flat_map(|found| &found.answer).filter_map(Record::address));
        }
        let (v4, v6): (Vec<_>, Vec<_>) = addresses.into_iter().partition(IpAddr::is_ipv4);
        let some = |all: Vec<IpAddr>| all.into_iter().take(MAX_ADDRESSES_OF_A_SERVER / 2);
        some(v4).chain(some(v6)).collect()
    }

    /// Each address of the zone's servers with its name, as the parent or the zone itself lists it.
    pub fn servers_of<'a>(&'a self, visit: &'a Visit) -> Vec<(&'a Name, IpAddr)> {
        let own = self.own_servers.get(visit.zone()).map(|(own, _)| own);
        let mut servers = Vec::new();
        for server in [&visit.delegation].into_iter().chain(own).flat_map(|list| &list.servers) {
            for address in self.addresses_of(server) {
                if servers.iter().all(|(_, known)| *known != address) {
                    servers.push((&server.name, address));
                }
            }
        }
        servers
    }
}
