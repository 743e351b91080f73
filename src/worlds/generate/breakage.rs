//! Gives a zone its faults.

use rand::RngExt;

use super::zones::{Generator, Hosted};
use crate::{
    dnssec::SigningKey,
    wire::{Name, Rcode, Record, RecordType},
    worlds::{
        fault::{
            Fault,
            FaultKind::{self, *},
        },
        quirk::{Quirk, Reaction},
        world::Host,
        zone::{DAY, Signer, Signing, TTL, TypeList},
    },
};

const OF_ANY_ZONE: [FaultKind; 15] = [
    ParentAndChildListOtherServers,
    ChildsServerNamesDoNotExist,
    ServerNameIsAnAlias,
    DeadGlue,
    LameServers,
    ServerIsAResolver,
    ServerNamesInARefusingDomain,
    ServerNamesInASilentDomain,
    DropsOneName,
    NoAa,
    LosesLetterCase,
    BytesAfterTheMessage,
    RepeatedRecords,
    ZeroTtl,
    DropsOptions,
];
/// These would make a signed zone bogus.
const OF_AN_UNSIGNED_ZONE: [FaultKind; 11] = [
    AnswersOnlyAddressTypes,
    AnswersOnlyAddressTypes,
    AnswersAnyTypeWithA,
    AliasForSomeTypesOnly,
    NoSoaInDenials,
    ParentsSoaInDenials,
    DeniesEmptyNonTerminals,
    AliasAtTheApex,
    RejectsEdns,
    DropsEdns,
    RejectsOptions,
];
const OF_A_SIGNED_ZONE: [FaultKind; 7] = [
    SignaturesBeganAnHourAgo,
    SecondaryWithExpiredSignatures,
    RejectsOptions,
    ProofsForEachQuestionListWrongTypes,
    ProofsOmitA,
    ApexProofOmitsSoaAndNs,
    WrongProofForAnAliasTarget,
];
const FORMERRS: [Reaction; 3] =
    [Reaction::Says(Rcode::FORMERR), Reaction::BareFormerr, Reaction::FormerrWithOpt];
pub const DROPPED_LABEL: &str = "dropped";

impl Generator {
    pub fn is_secure(&self, zone: &Name) -> bool {
        self.world
            .zones
            .iter()
            .filter(|other| zone.is_within(&other.name))
            .all(|other| other.is_signed())
    }

    /// Up to three that a resolver can live with.
    pub fn add_some_faults(&mut self, zone: &Hosted) {
        let own = if self.world.zone_of(&zone.name).is_signed() {
            &OF_A_SIGNED_ZONE[..]
        } else {
            &OF_AN_UNSIGNED_ZONE
        };
        for _ in 0..self.one_of(&[0, 1, 1, 2, 2, 3]) * u8::from(self.has_faults) {
            let kind = self.one_of(&[&OF_ANY_ZONE, own].concat());
            if !self.has_fault(&zone.name, kind) {
                self.add_fault(zone, kind);
            }
        }
    }

    /// For a zone with servers of its own, and no other fault.
    pub fn add_fatal_fault(&mut self, zone: &Hosted) -> FaultKind {
        let mut kinds = vec![AllServersSilent, AllServersLame, AllServersFail];
        kinds.extend(zone.hosts[0].0.is_within(&zone.name).then_some(GlueMissing));
        if self.is_secure(&zone.name) {
            kinds.extend([SignaturesExpired, DsMatchesNoKey].repeat(2));
        }
        let kind = self.one_of(&kinds);
        self.add_fault(zone, kind);
        kind
    }

    pub fn has_fault(&self, zone: &Name, kind: FaultKind) -> bool {
        self.world
            .faults
            .iter()
            .any(|fault| fault.kind == kind && fault.zone.as_ref() == Some(zone))
    }

    /// More servers for the zone, with glue.
    fn add_servers(&mut self, zone: &Name, count: usize, quirk: &Quirk) -> Vec<Host> {
        let hosts = self.world.new_hosts(zone, count);
        self.world.delegate(zone, &hosts);
        hosts.iter().for_each(|(_, id)| self.world.server(*id).zones.push(zone.clone()));
        self.world.give_quirk(&hosts, &Name::root(), quirk);
        hosts
    }

    fn add_names_in_a_broken_domain(&mut self, zone: &Name, reaction: Reaction) {
        let (domain, servers) = (self.new_domain("gone"), self.one_of(&[2, 4, 8]));
        let own = self.world.add_zone_with_glue(&domain, Signing::Unsigned, servers);
        self.world.give_quirk(&own, &Name::root(), &Quirk::ToAll(reaction));
        let names = self.one_of(&[1, 2, 4]);
        let hosts = self.world.new_hosts(&domain, names);
        self.world.delegate(zone, &hosts);
    }

    fn add_fault(&mut self, Hosted { name: zone, hosts }: &Hosted, kind: FaultKind) {
        let is_ns = |record: &Record| record.kind == RecordType::NS && record.owner == *zone;
        let (mut some_servers, now, count) =
            (Vec::new(), self.world.unix_time, self.rng.random_range(1..=3));
        let mut quirk = None;
        match kind {
            ParentAndChildListOtherServers => {
                some_servers =
                    self.add_servers(zone, 1, &Quirk::ToAll(Reaction::Says(Rcode::REFUSED)));
                let former = Some(some_servers[0].0.clone());
                self.world
                    .zone_of(zone)
                    .records
                    .retain(|record| !is_ns(record) || record.target() != former);
                let new = (zone.child("new").unwrap(), hosts[0].1);
                self.world.add([Record::new(zone.clone(), RecordType::NS, TTL, new.0.wire())]);
                self.world.publish(&[new]);
            }
            ChildsServerNamesDoNotExist => {
                self.world.zone_of(zone).records.retain(|record| !is_ns(record));
                self.world.add([Record::new(
                    zone.clone(),
                    RecordType::NS,
                    TTL,
                    zone.child("no-such-server").unwrap().wire(),
                )]);
            }
            ServerNameIsAnAlias => {
                let (provider, real) = (self.add_provider(), hosts[0].1);
                let [alias, target] =
                    ["alias", "real"].map(|label| (provider.child(label).unwrap(), real));
                self.world.add_alias(&alias.0, &target.0);
                self.world.publish(&[target]);
                // Now and then it is the only name.
                if self.rng.random() {
                    self.world.parent_of(zone).records.retain(|record| !is_ns(record));
                    self.world.zone_of(zone).records.retain(|record| !is_ns(record));
                }
                self.world.delegate(zone, &[alias]);
            }
            DeadGlue => {
                some_servers = self.add_servers(zone, count, &Quirk::ToAll(Reaction::Drops))
            }
            LameServers => {
                let [refuses, fails] = [Rcode::REFUSED, Rcode::SERVFAIL]
                    .map(|rcode| Quirk::ToAll(Reaction::Says(rcode)));
                let way = self.one_of(&[refuses, fails, Quirk::RefersUp]);
                some_servers = self.add_servers(zone, count, &way);
            }
            ServerIsAResolver => some_servers = self.add_servers(zone, 1, &Quirk::Recurses),
            SecondaryWithExpiredSignatures => {
                some_servers = self.add_servers(zone, count.min(2), &Quirk::ExpiredSignatures)
            }
            ServerNamesInARefusingDomain => {
                self.add_names_in_a_broken_domain(zone, Reaction::Says(Rcode::REFUSED))
            }
            ServerNamesInASilentDomain => self.add_names_in_a_broken_domain(zone, Reaction::Drops),
            AnswersOnlyAddressTypes => {
                let [a, b, c] =
                    [Rcode::NOTIMP, Rcode::SERVFAIL, Rcode::NXDOMAIN].map(Reaction::Says);
                quirk = Some(Quirk::ToOtherTypes(self.one_of(&[Reaction::Drops, a, b, c])));
            }
            DropsOneName => {
                quirk = Some(Quirk::ToName(zone.child(DROPPED_LABEL).unwrap(), Reaction::Drops))
            }
            AnswersAnyTypeWithA => quirk = Some(Quirk::AnswersAnyTypeWithA),
            AliasForSomeTypesOnly => quirk = Some(Quirk::AliasOnlyForA),
            NoAa => quirk = Some(Quirk::NoAa),
            NoSoaInDenials => quirk = Some(Quirk::NoSoa),
            ParentsSoaInDenials => quirk = Some(Quirk::ParentsSoa),
            DeniesEmptyNonTerminals => quirk = Some(Quirk::DeniesEmptyNonTerminals),
            LosesLetterCase => quirk = Some(Quirk::LosesLetterCase),
            BytesAfterTheMessage => quirk = Some(Quirk::TrailingBytes),
            RepeatedRecords => quirk = Some(Quirk::RepeatsRecords),
            RejectsEdns => quirk = Some(Quirk::ToEdns(self.one_of(&FORMERRS))),
            DropsEdns => quirk = Some(Quirk::ToEdns(Reaction::Drops)),
            RejectsOptions => quirk = Some(Quirk::ToOptions(self.one_of(&FORMERRS))),
            DropsOptions => quirk = Some(Quirk::ToOptions(Reaction::Drops)),
            ZeroTtl => {
                self.world.zone_of(zone).records.iter_mut().for_each(|record| record.ttl = 0)
            }
            AliasAtTheApex => self.world.add_alias(zone, &zone.child("other").unwrap()),
            SignaturesBeganAnHourAgo => self.world.zone_of(zone).validity[0] = now - 3600,
            ProofsForEachQuestionListWrongTypes => {
                let signer = self.one_of(&[Signer::MinimalCovers, Signer::Compact]);
                let zone = self.world.zone_of(zone);
                (zone.signer, zone.type_list) = (signer, TypeList::OnlyTxt);
            }
            ProofsOmitA => self.world.zone_of(zone).type_list = TypeList::LacksA,
            ApexProofOmitsSoaAndNs => self.world.zone_of(zone).type_list = TypeList::LacksSoaAndNs,
            WrongProofForAnAliasTarget => quirk = Some(Quirk::BotchesTargetsProof),
            AllServersSilent => {
                self.world.give_quirk(hosts, &Name::root(), &Quirk::ToAll(Reaction::Drops))
            }
            AllServersLame => {
                quirk = Some(
                    self.one_of(&[Quirk::ToAll(Reaction::Says(Rcode::REFUSED)), Quirk::RefersUp]),
                )
            }
            AllServersFail => quirk = Some(Quirk::ToAll(Reaction::Says(Rcode::SERVFAIL))),
            GlueMissing => {
                self.world.parent_of(zone).records.retain(|record| !record.owner.is_below(zone))
            }
            SignaturesExpired => {
                self.world.zone_of(zone).validity = [now - 30 * DAY, now - 2 * DAY]
            }
            DsMatchesNoKey => self.world.zone_of(zone).keys = vec![SigningKey::new(zone, u8::MAX)],
            LargeKeySet
            | PacketLoss
            | Ipv6Silent
            | FragmentsDropped
            | TcpBlocked
            | Intercepted
            | SignaturesStripped
            | NamesFiltered
            | DenialsRewritten
            | PrivateAddressesRemoved => {
                unreachable!("{kind:?} comes with the zone or the link")
            }
        }
        quirk.inspect(|quirk| self.world.give_quirk(hosts, zone, quirk));
        let servers =
            some_servers.iter().flat_map(|(_, id)| self.world.server(*id).addresses).collect();
        self.world.faults.push(Fault { kind, zone: Some(zone.clone()), servers });
    }
}
