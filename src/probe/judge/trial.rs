//! One exchange of a probe: what is sent, and what came of it.

use std::{
    io,
    net::{IpAddr, SocketAddr},
};

use schemars::JsonSchema;
use serde::Serialize;

use crate::wire::{
    Flags, Fragmentation, Header, Icmp, Message, Name, Nat64Prefix, OptionCode, Query, Rcode,
    RecordType, Section, SegmentSize, TsigFailure,
};

/// Why an exchange was made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Purpose {
    /// Whether the server answers at all.
    Contact,
    /// A small query right behind a larger one: if only this one is answered, size is to blame.
    Control,
    /// Whether EDNS and its options are accepted.
    Edns,
    /// Whether the DO bit is accepted.
    Dnssec,
    /// Whether TCP works.
    Tcp,
    /// Whether a query of this size arrives.
    QuerySize,
    /// Whether a reply of a given size arrives.
    ReplySize,
    /// Whether a limit is an MTU: DF is clear, or TCP segments are of full size.
    PathMtu,
    /// Whether fragments arrive that were cut by hand.
    Fragments,
    /// How large a real answer is.
    AnswerSize,
    /// Whether a lost answer ever reached the server, if that is a forwarder.
    Forwarding,
    /// Whether UDP and TCP are answered by the same machine.
    Interception,
    /// How far along the path a datagram gets.
    Trace,
    /// One of the plan's checks.
    Check,
    /// Whether the server synthesises AAAA records.
    Dns64,
}

/// The socket or the packets with which a query is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SendMethod {
    /// An ordinary socket.
    Udp,
    /// With DF clear, or for IPv6 in fragments of 1280 bytes.
    UdpNarrow,
    Crafted(Fragmentation),
    /// With this hop limit.
    Hop(u8),
    /// To a closed port of this host, which answers by ICMP once it has the whole datagram.
    ClosedPort(IpAddr),
    /// To a closed port of the server, with this hop limit.
    ClosedPortHop(u8),
    Tcp(SegmentSize),
    /// With this hop limit.
    TcpHop(u8),
}

impl SendMethod {
    pub const TCP: Self = Self::Tcp(SegmentSize::Safe);

    pub fn is_tcp(self) -> bool {
        matches!(self, Self::Tcp(_) | Self::TcpHop(_))
    }

    /// Hosts limit their rate of ICMP, so silence to these says nothing about loss.
    pub fn awaits_icmp(self) -> bool {
        matches!(self, Self::Hop(_) | Self::ClosedPort(_) | Self::ClosedPortHop(_))
    }
}

/// The size that an exchange puts to the test.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SizeUnderTest {
    Query(u16),
    /// The responder's reply, which has exactly this size.
    Reply(u16),
}

impl SizeUnderTest {
    pub fn size(self) -> u16 {
        let (Self::Query(size) | Self::Reply(size)) = self;
        size
    }
}

/// Exchanges of equal shape are repetitions of one experiment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ProbeQuery {
    pub via: SendMethod,
    pub mark: Option<SizeUnderTest>,
    pub query: Query,
}

impl ProbeQuery {
    pub fn udp(query: Query) -> Self {
        Self { via: SendMethod::Udp, mark: None, query }
    }

    pub fn by(self, via: SendMethod) -> Self {
        Self { via, ..self }
    }

    pub(super) fn trial(&self, purpose: Purpose) -> Trial {
        Trial { purpose, shape: self.clone(), wait: ReplyWait::Short }
    }

    pub(super) fn optional_trial(&self, purpose: Purpose) -> Trial {
        self.trial(purpose).waiting(ReplyWait::Optional)
    }
}

/// How long to wait before going on. A reply that comes later still counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReplyWait {
    /// A few round trips.
    Short,
    /// Time for a little recursion too. No verdict rests on such a trial's silence.
    Optional,
    /// The whole timeout.
    Full,
}

/// One query to send, and why.
#[derive(Clone, Debug)]
pub struct Trial {
    pub purpose: Purpose,
    pub shape: ProbeQuery,
    pub wait: ReplyWait,
}

impl Trial {
    pub fn waiting(self, wait: ReplyWait) -> Self {
        Self { wait, ..self }
    }
}

/// How an exchange ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outcome {
    Pending,
    Reply(Box<Reply>),
    Silence,
    Icmp(Icmp),
    /// A TCP reset in place of a connection.
    Refused,
    /// The TCP connection ended before the reply.
    Closed,
    /// Something came back, but not a usable reply to this query.
    Damaged,
    /// The whole query came back, OPT record and all, with records behind it.
    EchoedQuery,
    /// The reply came from here, and so no client would take it.
    WrongSource(SocketAddr),
    Unverified(TsigFailure),
    /// This host would not send it: there is no route, or its firewall forbids it.
    Unsent(io::ErrorKind),
}

impl Outcome {
    pub fn is_unusable_reply(&self) -> bool {
        matches!(
            self,
            Self::Damaged | Self::EchoedQuery | Self::WrongSource(_) | Self::Unverified(_)
        )
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ReplyEdns {
    pub udp_size: u16,
    pub version: u8,
    pub flags: u16,
    pub options: Vec<OptionCode>,
}

/// What the judge needs to know of a reply.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Reply {
    pub len: u16,
    pub flags: Flags,
    pub rcode: Rcode,
    pub answers: u16,
    pub is_signed: bool,
    pub edns: Option<ReplyEdns>,
    /// The largest fragment, if it came in fragments.
    pub fragment_size: Option<u16>,
    /// What was left of it on arrival, for UDP.
    pub hop_limit: Option<u8>,
    /// The TCP segment size that both ends, and any clamp between them, agreed on.
    pub segment_size: Option<u16>,
    /// The owner of its SOA record.
    pub zone: Option<Name>,
    pub cookie: Option<Vec<u8>>,
    /// The start of the server's name for itself (RFC 5001).
    pub nsid: Option<Vec<u8>>,
    /// The MTU of the responder's route back to us.
    pub responder_mtu: Option<u16>,
    pub nat64: Vec<Nat64Prefix>,
}

impl Reply {
    pub fn from_header(header: Header, len: usize) -> Self {
        let (flags, answers) = (header.flags, header.count(Section::Answer));
        Self { len: len as u16, flags, rcode: flags.rcode(), answers, ..Self::default() }
    }

    pub fn from_message(message: &Message<'_>) -> Self {
        /// Bounds what a hostile server can make us keep.
        const MOST_KEPT: usize = 16;
        let mtu = message.option(OptionCode::RESPONDER).and_then(|data| data.try_into().ok());
        let mut reply = Self {
            rcode: message.rcode(),
            edns: message.opt.map(|opt| ReplyEdns {
                udp_size: opt.udp_size,
                version: opt.version,
                flags: opt.flags,
                options: opt.options().map(|(code, _)| code).take(MOST_KEPT).collect(),
            }),
            cookie: message
                .option(OptionCode::COOKIE)
                .filter(|c| c.len() <= 40)
                .map(<[u8]>::to_vec),
            nsid: (message.option(OptionCode::NSID))
                .filter(|nsid| !nsid.is_empty())
                .map(|nsid| nsid.iter().copied().take(4 * MOST_KEPT).collect()),
            responder_mtu: mtu.map(u16::from_be_bytes),
            ..Self::from_header(message.header, message.bytes().len())
        };
        for (section, record) in message.records() {
            match (record.kind, record.address()) {
                (RecordType::SOA, _) => reply.zone = Some(record.owner),
                (RecordType::RRSIG, _) => reply.is_signed = true,
                (_, Some(IpAddr::V6(address))) if section == Section::Answer => {
                    reply.nat64.extend(Nat64Prefix::discover(address));
                }
                _ => {}
            }
        }
        reply.nat64.sort_unstable();
        reply.nat64.dedup();
        reply.nat64.truncate(MOST_KEPT);
        reply
    }

    pub fn is_truncated(&self) -> bool {
        self.flags.has(Flags::TC)
    }

    /// Whether it is the whole of what the server has to say about the name.
    pub fn is_answer(&self) -> bool {
        !self.is_truncated() && self.rcode.is_about_the_name()
    }

    pub fn has_option(&self, code: OptionCode) -> bool {
        self.edns.as_ref().is_some_and(|edns| edns.options.contains(&code))
    }

    /// Whether the server took the query's OPT record as it was meant.
    pub fn accepts_edns(&self) -> bool {
        self.edns.is_some() && !self.rcode.rejects_the_form()
    }
}
