//! The rules of DNS64 (RFC 6147, RFC 8880). Pure.

use std::net::{IpAddr, Ipv4Addr};

use ipnet::Ipv6Net;

use crate::{
    lookup::{Failure, QuestionWithFlags},
    wire::{
        ChainEnd, Class, IPV4ONLY_ADDRESSES, Name, Nat64Prefix, Question, Rcode, Record,
        RecordType, Response, ipv4only_arpa,
    },
};

#[cfg(test)]
mod tests;

/// The longest TTL of a synthetic record when no SOA sets one (section 5.1.7).
const TTL_WITHOUT_SOA: u32 = 600;
const LOCAL_TTL: u32 = 3600;

/// The settings of DNS64, and its rules.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dns64 {
    prefix: Nat64Prefix,
    pub excluded: Vec<Ipv6Net>,
    pub excluded_domains: Vec<Name>,
    pub is_parallel: bool,
    ipv4only: Name,
}

/// What DNS64 makes of a question.
#[derive(Debug, PartialEq, Eq)]
pub enum Dns64Action {
    None,
    Local(Response),
    /// Ask for AAAA, and perhaps for this question too.
    Address(Question),
    /// Ask this question instead.
    Pointer(Question),
}

/// What the reply to the AAAA question comes to.
pub enum AaaaOutcome {
    Final(Result<Response, Failure>),
    /// The reply, less any excluded records, if there was one.
    NeedsSynthesis(Option<Response>),
}

impl Dns64 {
    /// The same for the same settings, in every release.
    pub fn to_text(&self) -> String {
        let words = self
            .excluded
            .iter()
            .map(ToString::to_string)
            .chain(self.excluded_domains.iter().map(Name::absolute));
        words.fold(format!("dns64 {}", self.prefix), |text, word| format!("{text} {word}"))
    }

    pub fn new(prefix: Nat64Prefix) -> Self {
        let mapped = Ipv6Net::new_assert(Ipv4Addr::UNSPECIFIED.to_ipv6_mapped(), 96);
        Self {
            prefix,
            excluded: vec![mapped],
            excluded_domains: Vec::new(),
            is_parallel: false,
            ipv4only: ipv4only_arpa(),
        }
    }

    /// Whether a cached answer to `question` may depend on the DNS64 settings.
    pub fn may_affect(question: &Question) -> bool {
        matches!(question.kind, RecordType::AAAA | RecordType::PTR)
            || question.name.labels().last() == Some(b"arpa")
    }

    pub fn action_for(&self, asked: &QuestionWithFlags) -> Dns64Action {
        let Question { name, kind, class } = &asked.question;
        // With both bits the client validates, and must do its own synthesis (section 5.5).
        if *class != Class::IN || asked.dnssec_ok && asked.checking_disabled {
            return Dns64Action::None;
        }
        if let Some(response) = self.answer_for_ipv4only(name, *kind) {
            return Dns64Action::Local(response);
        }
        let instead = match *kind {
            RecordType::AAAA if !self.is_excluded_domain(name) => {
                return Dns64Action::Address(Question::new(name.clone(), RecordType::A));
            }
            RecordType::PTR => match name.reversed_address() {
                Some(IpAddr::V6(address)) => self.prefix.extract(address),
                _ => None,
            },
            _ => None,
        };
        match instead {
            Some(address) if IPV4ONLY_ADDRESSES.contains(&address) => {
                Dns64Action::Local(self.pointer_to_ipv4only(name))
            }
            Some(address) => {
                Dns64Action::Pointer(Question::new(Name::reverse(address), RecordType::PTR))
            }
            None => Dns64Action::None,
        }
    }

    fn pointer_to_ipv4only(&self, owner: &Name) -> Response {
        Response::data(vec![Record::new(
            owner.clone(),
            RecordType::PTR,
            LOCAL_TTL,
            self.ipv4only.wire(),
        )])
    }

    /// RFC 8880 section 7: a DNS64 answers for `ipv4only.arpa` and its reverse names itself.
    /// Only the DS question at the apex is passed on, so that validators find it unsigned.
    fn answer_for_ipv4only(&self, name: &Name, kind: RecordType) -> Option<Response> {
        name.labels().last().filter(|top| *top == b"arpa")?;
        let mut zones =
            IPV4ONLY_ADDRESSES.map(Name::reverse).into_iter().chain([self.ipv4only.clone()]);
        let zone = zones.find(|zone| name.is_within(zone))?;
        let record = |address: IpAddr| Record::for_address(name.clone(), LOCAL_TTL, address);
        let addresses = IPV4ONLY_ADDRESSES.into_iter();
        Some(match (zone == self.ipv4only, kind) {
            _ if *name != zone => Response::denial(Rcode::NXDOMAIN, &zone, LOCAL_TTL),
            (true, RecordType::DS) => return None,
            (true, RecordType::A) => {
                Response::data(addresses.map(|v4| record(v4.into())).collect())
            }
            (true, RecordType::AAAA) => Response::data(
                addresses.filter_map(|v4| Some(record(self.prefix.embed(v4)?.into()))).collect(),
            ),
            (false, RecordType::PTR) => self.pointer_to_ipv4only(name),
            _ => Response::denial(Rcode::NOERROR, &zone, LOCAL_TTL),
        })
    }

    fn is_excluded_domain(&self, name: &Name) -> bool {
        self.excluded_domains.iter().any(|domain| name.is_within(domain))
    }

    fn leads_into_excluded_domain(&self, response: &Response) -> bool {
        let aliases = response.answer.iter().filter(|record| record.kind == RecordType::CNAME);
        aliases.filter_map(Record::target).any(|target| self.is_excluded_domain(&target))
    }

    pub fn has_native_address(&self, response: &Response) -> bool {
        let mut addresses = response.answer.iter().filter_map(Record::address);
        addresses
            .any(|address| matches!(address, IpAddr::V6(v6) if self.prefix.extract(v6).is_none()))
    }

    pub fn review(&self, reply: Result<Response, Failure>) -> AaaaOutcome {
        let mut response = match reply {
            // Synthesis must not become a way around the upstream's validation. And an answer
            // that needs TCP is far from empty.
            Err(failure)
                if failure.is_dnssec_failure()
                    || failure.is_too_large()
                    || matches!(failure, Failure::Overloaded | Failure::Sentinel) =>
            {
                return AaaaOutcome::Final(Err(failure));
            }
            // Sections 5.1.2 and 5.1.3: any other error counts as an empty answer.
            Err(_) => return AaaaOutcome::NeedsSynthesis(None),
            Ok(response)
                if response.rcode != Rcode::NOERROR
                    || self.leads_into_excluded_domain(&response) =>
            {
                return AaaaOutcome::Final(Ok(response));
            }
            Ok(response) => response,
        };
        let is_excluded = |record: &Record| match record.address() {
            Some(IpAddr::V6(address)) => {
                self.excluded.iter().any(|network| network.contains(&address))
            }
            _ => false,
        };
        if response.answer.iter().any(is_excluded) {
            // The set's signature no longer fits it.
            let is_signature = |record: &Record| {
                record.kind == RecordType::RRSIG && record.set_kind() == RecordType::AAAA
            };
            response.answer.retain(|record| !is_excluded(record) && !is_signature(record));
            response.authentic = false;
        }
        if response.answer.iter().any(|record| record.kind == RecordType::AAAA) {
            return AaaaOutcome::Final(Ok(response));
        }
        AaaaOutcome::NeedsSynthesis(Some(Response { ending: ChainEnd::Negative, ..response }))
    }

    /// Builds the answer from the reply for A (sections 5.1.6, 5.1.7 and 5.4).
    pub fn synthesise(&self, empty: Option<Response>, mut base: Response) -> Response {
        let max_ttl = empty.as_ref().and_then(Response::soa).map_or(TTL_WITHOUT_SOA, |soa| soa.ttl);
        let may_synthesise = !self.leads_into_excluded_domain(&base);
        let convert = |record: Record| match (record.address(), record.set_kind()) {
            (Some(IpAddr::V4(address)), _) if may_synthesise => Some(Record::for_address(
                record.owner,
                record.ttl.min(max_ttl),
                self.prefix.embed(address)?,
            )),
            (_, RecordType::A) => None,
            _ => Some(record),
        };
        base.answer = base.answer.into_iter().filter_map(convert).collect();
        base.authentic = false;
        if base.answer.iter().any(|record| record.kind == RecordType::AAAA) {
            return base;
        }
        if empty.is_none() && base.rcode == Rcode::NOERROR {
            // That there is no A record says nothing of AAAA, so this must not be cached.
            base.proof.iter_mut().for_each(|record| record.ttl = 0);
        }
        let original = empty.filter(|empty| base.rcode == Rcode::NOERROR && empty.soa().is_some());
        original.unwrap_or(Response { ending: ChainEnd::Negative, ..base })
    }

    /// Section 5.3.1: a CNAME straight to the PTR records, and none if there are no such records.
    pub fn point(owner: &Name, mut base: Response) -> Response {
        let ttl = base.answer.iter().chain(base.soa()).map(|record| record.ttl).min().unwrap_or(0);
        base.answer.retain(|record| record.set_kind() == RecordType::PTR);
        let Some(target) = base.answer.first().map(|record| record.owner.clone()) else {
            return Response::denial(base.rcode, &Name::literal("ip6.arpa"), ttl);
        };
        base.answer.insert(0, Record::new(owner.clone(), RecordType::CNAME, ttl, target.wire()));
        Response { authentic: false, ..base }
    }
}
