//! A world, a resolver that knows all of it, and the host that asks both. `SHOW=1` prints each text.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use serde_json::Value;
use tokio::time::Instant;

use crate::{
    dnssec::TrustAnchors,
    explain::{Detail, Inquiry, evidence::Host, explain},
    input::NameForm,
    iterate::RootHints,
    net::{
        simulated::{self, DelayedReply, SimulatedNetwork},
        sys,
    },
    wire::{Flags, Name, OptionCode, Question, Rcode, Record, RecordType, Sections},
    worlds::{FaultKind, Link, Network, Received, Signing, TTL, Via, World},
};

pub const LOCAL: SocketAddr = SocketAddr::new(IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), 53);
pub const REMOTE: SocketAddr =
    SocketAddr::new(IpAddr::V4(std::net::Ipv4Addr::new(192, 0, 2, 53)), 53);
const RESOLVER_TIME: Duration = Duration::from_millis(5);

/// Changes what the resolver says to a query. `None` is silence.
pub type Habit = Box<dyn Fn(&Received<'_>, Sections) -> Option<Sections> + Send + Sync>;

/// All that one explanation meets.
pub struct Scene {
    pub network: Network,
    pub host: Host,
    /// The resolvers that are alive.
    pub resolvers: Vec<(SocketAddr, Habit)>,
    /// Added to the true time, in seconds.
    pub clock_error: i64,
    /// Whether only resolvers can be reached.
    pub is_walled: bool,
    /// Goes with each SERVFAIL of a resolver.
    pub extended_error: Option<u16>,
}

/// An explanation, and what it has cost.
pub struct Explained {
    pub json: Value,
    pub text: String,
    pub took: Duration,
    pub scene: Arc<Scene>,
}

pub fn failure() -> Sections {
    Sections { rcode: Rcode::SERVFAIL, flags: Flags::RA, ..Sections::default() }
}

pub fn is_unchecked(query: &Received<'_>) -> bool {
    query.message.header.flags.has(Flags::CD)
}

pub fn address(owner: &'static str, address: &str) -> Record {
    Record::for_address(Name::literal(owner), TTL, address.parse::<IpAddr>().unwrap())
}

impl Scene {
    pub fn new(network: Network, resolver: SocketAddr) -> Self {
        let host = Host::with_resolver(resolver);
        Self {
            network,
            host,
            resolvers: vec![(resolver, Box::new(|_, reply| Some(reply)))],
            clock_error: 0,
            is_walled: false,
            extended_error: None,
        }
    }

    /// With the signed zone `site.test`, whose `www` is 203.0.113.1, at a round trip of 20 ms.
    pub fn of_one_site() -> Self {
        let mut world = World::new(sys::unix_time());
        world.add_zone_with_glue(&Name::literal("site.test"), Signing::Nsec, 2);
        world.add([address("www.site.test", "203.0.113.1")]);
        Self::new(
            Network::new(
                world,
                Link { round_trip: Duration::from_millis(20), ..Link::default() },
                0,
            ),
            REMOTE,
        )
    }

    pub fn site(&mut self) -> &mut crate::worlds::Zone {
        self.network.world.zone_of(&Name::literal("site.test"))
    }

    pub fn on_this_host(mut self) -> Self {
        (self.host, self.resolvers[0].0) = (Host::with_resolver(LOCAL), LOCAL);
        self
    }

    pub fn with_habit(
        mut self,
        habit: impl Fn(&Received<'_>, Sections) -> Option<Sections> + Send + Sync + 'static,
    ) -> Self {
        self.resolvers[0].1 = Box::new(habit);
        self
    }

    /// The resolver says this, for names in `zone`.
    pub fn saying(self, zone: &'static str, said: Sections) -> Self {
        self.with_habit(move |query, reply| {
            let is_meant = query.question.name.is_within(&Name::literal(zone))
                && query.question.kind == RecordType::A;
            Some(if is_meant {
                Sections { flags: said.flags | Flags::RA, ..said.clone() }
            } else {
                reply
            })
        })
    }

    /// The resolver rejects the addresses in `zone`, unless it is asked with CD.
    pub fn rejecting(self, zone: &'static str) -> Self {
        self.with_habit(move |query, reply| {
            let is_rejected =
                query.question.name.is_within(&Name::literal(zone)) && !is_unchecked(query);
            Some(if is_rejected { failure() } else { reply })
        })
    }

    fn resolve(&self, server: SocketAddr, query: &[u8], via: Via) -> Option<DelayedReply> {
        let (_, habit) = self.resolvers.iter().find(|(address, _)| *address == server)?;
        let (query, world) = (Received::read(query, via)?, &self.network.world);
        let is_fatal = |kind: FaultKind| {
            let is_bogus =
                [FaultKind::SignaturesExpired, FaultKind::DsMatchesNoKey].contains(&kind);
            kind.is_fatal() && !(is_bogus && is_unchecked(&query))
        };
        let fails = world
            .faults_on_the_way(&query.question)
            .iter()
            .any(|fault| is_fatal(fault.kind))
            || server == LOCAL && !is_unchecked(&query) && world.shows_tampering(&query.question);
        let said = if fails { failure() } else { world.resolve_at_interceptor(&query.question) };
        let reply = habit(&query, said)?;
        let mut bytes = query.reply(&reply, 1232);
        let has_room = reply.rcode == Rcode::SERVFAIL && query.message.opt.is_some();
        if let Some(code) = self.extended_error.filter(|_| has_room) {
            // The message ends in the length of an empty OPT record.
            bytes.truncate(bytes.len() - 2);
            bytes.extend([6, OptionCode::EXTENDED_ERROR.0, 2, code].map(u16::to_be_bytes).concat());
        }
        Some((RESOLVER_TIME, bytes))
    }

    pub fn explain(self, question: &str) -> Explained {
        self.explain_question(&Question::parse_or(question, RecordType::A).unwrap())
    }

    pub fn explain_question(self, question: &Question) -> Explained {
        let (scene, mut anchors) = (Arc::new(self), TrustAnchors::default());
        let world = &scene.network.world;
        anchors.add(&world.trust_anchor()).unwrap();
        let inquiry = Inquiry {
            question: question.clone(),
            form: NameForm::Relative,
            host: scene.host.clone(),
            encrypted: Default::default(),
            hints: RootHints::parse(&world.root_hints()).unwrap(),
            anchors,
            unix_time: world.unix_time.saturating_add_signed(scene.clock_error),
        };
        simulated::enter(scene.clone());
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
        let (explanation, took) = runtime.unwrap().block_on(async {
            let start = Instant::now();
            (explain(inquiry, Box::new(|_| {})).await.unwrap(), start.elapsed())
        });
        let text =
            anstream::adapter::strip_str(&explanation.to_text(80, Detail::OneScreen)).to_string();
        if std::env::var_os("SHOW").is_some() {
            println!("$ dnsfit explain {question}\n{text}");
        }
        Explained { json: serde_json::to_value(explanation).unwrap(), text, took, scene }
    }
}

fn is_resolver(server: SocketAddr) -> bool {
    matches!(server.ip(), IpAddr::V4(v4) if v4.octets()[0] != 198)
}

impl SimulatedNetwork for Scene {
    fn has_route(&self, server: SocketAddr) -> bool {
        server.ip().is_loopback() || !self.host.is_offline && self.network.has_route(server.ip())
    }

    fn over_udp(&self, server: SocketAddr, query: &[u8]) -> Option<DelayedReply> {
        match is_resolver(server) {
            true => self.resolve(server, query, Via::Udp),
            false => self.network.over_udp(server.ip(), query).filter(|_| !self.is_walled),
        }
    }

    fn connect(&self, server: SocketAddr) -> Option<Duration> {
        match is_resolver(server) {
            true => Some(RESOLVER_TIME),
            false => self.network.connect(server.ip()).filter(|_| !self.is_walled),
        }
    }

    fn over_tcp(&self, server: SocketAddr, query: &[u8]) -> Option<DelayedReply> {
        match is_resolver(server) {
            true => self.resolve(server, query, Via::Tcp),
            false => self.network.over_tcp(server.ip(), query),
        }
    }

    fn random(&self) -> u64 {
        SimulatedNetwork::random(&self.network)
    }
}

impl Explained {
    pub fn has_note(&self, code: &str) -> bool {
        self.json["notes"].as_array().unwrap().iter().any(|note| note["code"] == code)
    }

    /// The cause's code and party, and then the codes of the warnings and of the notes that are shown.
    pub fn gist(&self) -> String {
        let word = |value: &Value| value.as_str().unwrap_or("-").to_owned();
        let list = |key: &str| {
            self.json[key]
                .as_array()
                .unwrap()
                .iter()
                .map(|problem| word(&problem["code"]))
                .collect::<Vec<_>>()
        };
        let cause = &self.json["cause"];
        let cause =
            cause.is_object().then(|| format!("{}/{}", word(&cause["code"]), word(&cause["who"])));
        let notes = list("notes")
            .into_iter()
            .filter(|code| ["answer-varies", "search-list", "dns64"].contains(&code.as_str()));
        [word(&self.json["verdict"])]
            .into_iter()
            .chain(cause)
            .chain(list("warnings"))
            .chain(notes)
            .collect::<Vec<_>>()
            .join(" ")
    }
}
