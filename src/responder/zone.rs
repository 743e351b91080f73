//! The names of the RFC 8219 benchmark: `011-000-000-001.dns64perf.test` has the address 11.0.0.1.

use std::{
    net::{Ipv4Addr, Ipv6Addr},
    str::FromStr,
};

use serde::Serialize;

use crate::wire::{Name, Question, Rcode, Record, RecordType, Section};

const TTL: u32 = 3600;
const NATIVE_PREFIX: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 0);

/// A share from 0 to 100.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Percent(pub f64);

impl Percent {
    pub fn fraction(self) -> f64 {
        self.0 / 100.0
    }

    /// Picks this share of all numbers, evenly spread.
    pub fn picks(self, number: u64) -> bool {
        let picked_below = |number: u64| (number as f64 * self.fraction()) as u64;
        picked_below(number + 1) > picked_below(number)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not a percentage from 0 to 100")]
pub struct PercentError(String);

impl FromStr for Percent {
    type Err = PercentError;

    fn from_str(text: &str) -> Result<Self, PercentError> {
        (text
            .trim()
            .trim_end_matches('%')
            .parse()
            .ok()
            .filter(|share| (0.0..=100.0).contains(share))
            .map(Self))
        .ok_or_else(|| PercentError(text.into()))
    }
}

/// The zone that RFC 8219's queries go to.
#[derive(Clone)]
pub struct BenchZone {
    pub apex: Name,
    /// Below this, every name has a AAAA record: it is for the tester's test of itself.
    pub native: Name,
    /// The share of other names that have one.
    pub aaaa_share: Percent,
}

impl BenchZone {
    pub fn new(aaaa_share: Percent) -> Self {
        Self {
            apex: Name::literal("dns64perf.test"),
            native: Name::literal("self.dns64perf.test"),
            aaaa_share,
        }
    }

    pub fn name_for(address: Ipv4Addr, parent: &Name) -> Name {
        let [a, b, c, d] = address.octets();
        parent.child(&format!("{a:03}-{b:03}-{c:03}-{d:03}")).expect("the name is short")
    }

    fn address_of(name: &Name) -> Option<Ipv4Addr> {
        let mut numbers = std::str::from_utf8(name.labels().next()?).ok()?.split('-');
        let mut octet = || numbers.next()?.parse().ok();
        Some(Ipv4Addr::new(octet()?, octet()?, octet()?, octet()?))
    }

    /// `None` for a name outside the zone.
    pub fn answer(&self, question: &Question) -> Option<(Rcode, Section, Record)> {
        let name = Some(&question.name).filter(|name| name.is_within(&self.apex))?;
        let soa = || Record::local_soa(&self.apex, TTL);
        let has_aaaa = |address: Ipv4Addr| {
            name.is_within(&self.native) || self.aaaa_share.picks(address.to_bits().into())
        };
        let record = match (Self::address_of(name), question.kind) {
            (Some(address), RecordType::A) => Record::for_address(name.clone(), TTL, address),
            (Some(address), RecordType::AAAA) if has_aaaa(address) => {
                let native =
                    Ipv6Addr::from(NATIVE_PREFIX.to_bits() | u128::from(address.to_bits()));
                Record::for_address(name.clone(), TTL, native)
            }
            (None, RecordType::SOA) if *name == self.apex => soa(),
            (None, _) if *name != self.apex && *name != self.native => {
                return Some((Rcode::NXDOMAIN, Section::Authority, soa()));
            }
            _ => return Some((Rcode::NOERROR, Section::Authority, soa())),
        };
        Some((Rcode::NOERROR, Section::Answer, record))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::testing::question;

    #[test]
    fn a_name_spells_its_address_and_the_given_share_has_aaaa() {
        let zone = BenchZone::new(Percent(25.0));
        let (.., record) = zone.answer(&question("010-000-000-001.dns64perf.test/A")).unwrap();
        assert_eq!(record.address(), Some("10.0.0.1".parse().unwrap()));
        let has_aaaa = |&number: &u32| {
            let name = BenchZone::name_for(number.into(), &zone.apex);
            zone.answer(&Question::new(name, RecordType::AAAA)).unwrap().1 == Section::Answer
        };
        assert_eq!((0..400).filter(has_aaaa).count(), 100);
    }
}
