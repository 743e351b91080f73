//! Removes private addresses from the answers for public names, so that a web page cannot aim a
//! browser at the network that it is on.

use std::net::{IpAddr, Ipv4Addr};

use futures_util::FutureExt;
use ipnet::IpNet;

use super::guarded_cache::GuardedCache;
use crate::{
    resolver::stages::{Lookup, Stage, StageFuture, local::LocalNames},
    wire::{
        ChainEnd, Filtering, Name, Nat64Prefix, Question, Record, RecordType, Response,
        without_hints,
    },
};

const USUAL_NETWORKS: &str = "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 \
    172.16.0.0/12 192.168.0.0/16 ::/127 fc00::/7 fe80::/10";
/// Nobody can register a name in these, and a router may well have some.
const UNREGISTRABLE: [&str; 4] = ["home.arpa", "internal", "lan", "local"];
/// Not every NAT64 refuses private addresses under it, as RFC 6052 section 3.1 asks.
const WELL_KNOWN_PREFIX: [u16; 6] = [0x64, 0xff9b, 0, 0, 0, 0];

/// Which addresses are private, and which names may have them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RebindProtection {
    networks: Vec<IpNet>,
    exempt: Vec<Name>,
    /// Under it, an IPv6 address leads to an IPv4 one.
    dns64: Option<Nat64Prefix>,
}

impl RebindProtection {
    /// The same for the same settings, in every release.
    pub fn to_text(&self) -> String {
        let words = self
            .networks
            .iter()
            .map(ToString::to_string)
            .chain(self.exempt.iter().map(Name::absolute));
        words.fold("rebind".into(), |text, word| format!("{text} {word}"))
    }

    /// Without `networks`, the usual ones are private.
    pub fn new(
        networks: Option<Vec<IpNet>>,
        mut exempt: Vec<Name>,
        dns64: Option<Nat64Prefix>,
    ) -> Self {
        let usual =
            || USUAL_NETWORKS.split_whitespace().filter_map(|text| text.parse().ok()).collect();
        exempt.extend(UNREGISTRABLE.map(Name::literal));
        Self { networks: networks.unwrap_or_else(usual), exempt, dns64 }
    }

    fn is_private(&self, address: IpAddr) -> bool {
        let is_listed =
            |address: IpAddr| self.networks.iter().any(|network| network.contains(&address));
        let IpAddr::V6(v6) = address else { return is_listed(address) };
        let well_known = v6
            .segments()
            .starts_with(&WELL_KNOWN_PREFIX)
            .then(|| Ipv4Addr::from_bits(v6.to_bits() as u32));
        let embedded = v6.to_ipv4_mapped().or(well_known).or_else(|| self.dns64?.extract(v6));
        is_listed(address) || embedded.is_some_and(|v4| is_listed(v4.into()))
    }

    /// `None` if nothing of it may stay.
    fn public_data(&self, record: &Record) -> Option<Vec<u8>> {
        match record.kind {
            RecordType::SVCB | RecordType::HTTPS => {
                without_hints(&record.data, |hint| self.is_private(hint))
            }
            _ => (!record.address().is_some_and(|address| self.is_private(address)))
                .then(|| record.data.clone()),
        }
    }

    fn would_change(&self, response: &Response) -> bool {
        let mut records = response.answer.iter().chain(&response.additional);
        records.any(|record| self.public_data(record).as_ref() != Some(&record.data))
    }

    /// Returns whether anything has gone.
    fn clean(&self, records: &mut Vec<Record>) -> bool {
        let mut changed = Vec::new();
        records.retain_mut(|record| {
            let data = self.public_data(record);
            if data.as_ref() != Some(&record.data) {
                changed.push((record.owner.clone(), record.kind));
            }
            data.map(|data| record.data = data).is_some()
        });
        changed.dedup();
        // The signature of a set that has changed no longer fits.
        records.retain(|record| {
            record.kind != RecordType::RRSIG
                || !changed.contains(&(record.owner.clone(), record.set_kind()))
        });
        !changed.is_empty()
    }

    fn apply(&self, question: &Question, mut response: Response) -> Response {
        let (name, ttl) = (response.last_name(question), response.lowest_ttl().unwrap_or(0));
        self.clean(&mut response.additional);
        if !self.clean(&mut response.answer) {
            return response;
        }
        let is_wanted = |record: &Record| [record.kind, RecordType::ANY].contains(&question.kind);
        if !response.answer.iter().any(is_wanted) {
            response = Response {
                ending: ChainEnd::Negative,
                answer: response.answer,
                source: response.source,
                ..Response::denial(response.rcode, &name, ttl)
            };
        }
        Response {
            authentic: false,
            filtering: Some(Box::new(Filtering::PrivateAddressesRemoved)),
            ..response
        }
    }
}

/// The stage that removes private addresses.
pub struct RebindStage {
    pub protection: RebindProtection,
    pub local_names: LocalNames,
    pub next: Box<dyn Stage>,
}

impl RebindStage {
    /// Only the name that was asked for counts, since anyone can make an alias to an exempt one.
    fn is_exempt(&self, question @ Question { name, .. }: &Question) -> bool {
        name.label_count() == 1
            || self.protection.exempt.iter().any(|domain| name.is_within(domain))
            || self.local_names.answer(question).is_some()
    }
}

impl Stage for RebindStage {
    fn resolve<'a>(&'a self, lookup: Lookup<'a>) -> StageFuture<'a> {
        let filter = async move {
            let would_change = |question: &Question, response: &Response| {
                self.protection.would_change(response) && !self.is_exempt(question)
            };
            let subqueries = &GuardedCache { cache: lookup.subqueries, would_change };
            let response = self.next.resolve(Lookup { subqueries, ..lookup }).await?;
            let question = &lookup.query.asked.question;
            Ok(match would_change(question, &response) {
                true => self.protection.apply(question, response),
                false => response,
            })
        };
        filter.boxed()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{input::RecordText, wire::testing::question};

    fn records(kind: &str, all: &[&str]) -> Vec<Record> {
        all.iter()
            .map(|data| format!("a.test {kind} {data}").parse::<RecordText>().unwrap().0)
            .collect()
    }

    #[test]
    fn private_addresses_go_in_whatever_form_they_come() {
        let protection = RebindProtection::new(None, Vec::new(), None);
        for (kind, given, left) in [
            ("A", &["10.0.0.1", "192.0.2.1", "127.0.0.1", "0.0.0.0"][..], &["192.0.2.1"][..]),
            (
                "AAAA",
                &["::ffff:192.168.1.1", "64:ff9b::10.0.0.1", "fd00::1", "::1", "2001:db8::1"],
                &["2001:db8::1"],
            ),
            ("A", &["172.16.0.1"], &[]),
            (
                "HTTPS",
                &["1 . mandatory=ipv6hint alpn=h2 ipv4hint=10.0.0.1,192.0.2.1 ipv6hint=fe80::1"],
                &["1 . alpn=h2 ipv4hint=192.0.2.1"],
            ),
        ] {
            let signed = Response { authentic: true, ..Response::data(records(kind, given)) };
            let response = protection.apply(&question(&format!("a.test/{kind}")), signed);
            assert_eq!(response.answer, records(kind, left));
            assert!(!response.authentic && response.soa().is_some() == left.is_empty());
        }
    }
}
