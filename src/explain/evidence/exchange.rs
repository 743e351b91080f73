//! One query to one server, and what came of it.

use std::{
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use schemars::JsonSchema;
use serde::Serialize;

use crate::{
    iterate::{ReplyKind, classify},
    wire::{
        CLASSIC_UDP_SIZE, DNS_PORT, Edns, ExtendedError, Flags, Message, Name, OptionCode, Query,
        Question, Rcode, RecordType, Sections, TcpFailure,
    },
};

/// What most resolvers advertise.
pub const USUAL_UDP_SIZE: u16 = 1232;
const LARGE_UDP_SIZE: u16 = 4096;

/// An exchange's place among all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, JsonSchema)]
pub struct ExchangeId(pub usize);

/// The flags of a query.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Manner {
    /// With DO, as a resolver asks a name server.
    Iterative,
    /// With RD and AD, as a program asks a resolver.
    Recursive,
    /// With RD, CD and DO, which brings a resolver's records as they came to it.
    CheckingDisabled,
}

/// How a query is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Form {
    /// By UDP, advertising 1232 bytes.
    Edns,
    /// The same, a second after it has failed.
    Again,
    NoEdns,
    /// Advertising 512 bytes.
    SmallBuffer,
    /// Advertising 4096 bytes.
    LargeBuffer,
    /// With an EDNS option that no server knows.
    UnknownOption,
    /// With the name in both capitals and small letters.
    MixedCase,
    /// By TCP, or by TLS or HTTPS to a resolver that is spelled so.
    Tcp,
}

/// What is asked of whom. No request is made twice.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Request {
    pub server: SocketAddr,
    pub question: Question,
    pub manner: Manner,
    pub form: Form,
}

impl Request {
    pub fn iterative(address: IpAddr, question: &Question) -> Self {
        Self::new((address, DNS_PORT).into(), question, Manner::Iterative)
    }

    pub fn new(server: SocketAddr, question: &Question, manner: Manner) -> Self {
        Self { server, question: question.clone(), manner, form: Form::Edns }
    }

    /// The root's servers answer this with authority, and a resolver in their place without.
    pub fn for_root_control(address: IpAddr) -> Self {
        let soa = Question::new(Name::root(), RecordType::SOA);
        Self::new((address, DNS_PORT).into(), &soa, Manner::Recursive).by(Form::NoEdns)
    }

    /// A resolver replies to one of these at once, whatever else is broken. BIND looks the first up.
    pub fn for_sign_of_life(resolver: SocketAddr) -> [Self; 2] {
        let local = Question::new(Name::literal("localhost"), RecordType::A);
        [Manner::Recursive, Manner::Iterative]
            .map(|manner| Self::new(resolver, &local, manner).by(Form::NoEdns))
    }

    /// Shows whether a resolver resolves anything.
    pub fn for_root_soa(resolver: SocketAddr, manner: Manner) -> Self {
        Self::new(resolver, &Question::new(Name::root(), RecordType::SOA), manner)
    }

    pub fn by(&self, form: Form) -> Self {
        Self { form, ..self.clone() }
    }

    pub fn about(&self, name: &Name, kind: RecordType) -> Self {
        Self { question: Question::new(name.clone(), kind), ..self.clone() }
    }

    pub fn has_dnssec_ok(&self) -> bool {
        self.manner != Manner::Recursive && self.form != Form::NoEdns
    }

    pub fn to_query(&self) -> Query {
        let size = match self.form {
            Form::SmallBuffer => CLASSIC_UDP_SIZE,
            Form::LargeBuffer => LARGE_UDP_SIZE,
            _ => USUAL_UDP_SIZE,
        };
        let mut edns = Edns::new(size).with_dnssec(self.has_dnssec_ok());
        if self.form == Form::UnknownOption {
            edns.options.push((OptionCode::FILLER, Vec::new()));
        }
        let flags = match self.manner {
            Manner::Iterative => Flags::NONE,
            Manner::Recursive => Flags::RD | Flags::AD.when(self.form != Form::NoEdns),
            Manner::CheckingDisabled => Flags::RD | Flags::CD,
        };
        let edns = Some(edns).filter(|_| self.form != Form::NoEdns);
        Query { question: Some(self.question.clone()), flags, edns }
    }
}

/// A reply, with all that is wrong with it left in.
#[derive(Clone, Debug, Default)]
pub struct Reply {
    pub sections: Sections,
    pub size: u16,
    /// Whether its question has the very bytes of the query's.
    pub keeps_case: bool,
    pub trailing_bytes: usize,
    pub extended_errors: Vec<ExtendedError>,
}

impl Reply {
    pub fn read(question: &Question, query: &[u8], message: &Message<'_>) -> Self {
        let options = message.opt.iter().flat_map(|opt| opt.options());
        let errors = options.filter(|(code, _)| *code == OptionCode::EXTENDED_ERROR);
        let error = |(_, data): (_, &[u8])| {
            let (code, text) = data.split_first_chunk()?;
            let text = String::from_utf8_lossy(text).trim_end_matches('\0').to_owned();
            Some(ExtendedError { code: u16::from_be_bytes(*code), text: text.into() })
        };
        let echoed = message.question_bytes();
        Self {
            sections: Sections::read(question, true, message),
            size: message.bytes().len() as u16,
            keeps_case: echoed.is_empty()
                || Message::parse(query).is_ok_and(|query| query.question_bytes() == echoed),
            trailing_bytes: message.trailing_bytes(),
            extended_errors: errors.filter_map(error).take(3).collect(),
        }
    }
}

/// How an exchange has ended.
#[derive(Clone, Debug)]
pub enum Ending {
    /// It was not waited for, or this host could not send it. That says nothing of the server.
    Open,
    Reply(Box<Reply>),
    Silence,
    /// An ICMP error came.
    Unreachable,
    Damaged,
    Connection(TcpFailure),
}

/// A request, with its retransmissions.
#[derive(Clone, Debug)]
pub struct Exchange {
    pub id: ExchangeId,
    pub request: Request,
    /// What it was asked as a server of. `None` for a resolver.
    pub zone: Option<Name>,
    pub sent_at: Duration,
    /// Until its end.
    pub took: Duration,
    /// From the copy that was answered to the reply.
    pub round_trip: Duration,
    /// Copies that were sent before that one.
    pub lost: u32,
    pub ending: Ending,
}

impl Exchange {
    pub fn address(&self) -> IpAddr {
        self.request.server.ip()
    }

    pub fn reply(&self) -> Option<&Reply> {
        if let Ending::Reply(reply) = &self.ending { Some(reply) } else { None }
    }

    pub fn is_truncated(&self) -> bool {
        self.request.form != Form::Tcp
            && self.reply().is_some_and(|reply| reply.sections.flags.has(Flags::TC))
    }

    /// The reply's records, unless it is truncated.
    pub fn whole(&self) -> Option<&Sections> {
        self.reply().filter(|_| !self.is_truncated()).map(|reply| &reply.sections)
    }

    /// A log-in page may claim authority too, but has no such record.
    pub fn has_the_roots_soa(&self) -> bool {
        self.reply().map(|reply| &reply.sections).is_some_and(|reply| {
            let has_soa = reply.answer.iter().any(|record| record.kind == RecordType::SOA);
            reply.flags.has(Flags::AA)
                && reply.rcode == Rcode::NOERROR
                && (has_soa || self.is_truncated())
        })
    }

    pub fn rcode(&self) -> Option<Rcode> {
        self.whole().map(|sections| sections.rcode)
    }

    /// Whether it has run to its end without a reply.
    pub fn is_unanswered(&self) -> bool {
        !matches!(self.ending, Ending::Open | Ending::Reply(_))
    }

    /// The answer or referral, if it is one that a server of `zone` may give.
    pub fn usable(&self, zone: &Name) -> Option<ReplyKind> {
        let sections = self.whole().filter(|sections| sections.rcode.is_about_the_name())?;
        let question = &self.request.question;
        match classify(zone, question, sections.clone()) {
            ReplyKind::Lame => None,
            ReplyKind::NonAuthoritative(_) if sections.flags.has(Flags::RA) => None,
            ReplyKind::NonAuthoritative(response) => Some(ReplyKind::Answer(response)),
            ReplyKind::Referral(child)
                if question.kind == RecordType::DS && child.zone == question.name =>
            {
                None
            }
            kind => Some(kind),
        }
    }
}
