//! What DNSViz finds in a world.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::sockets::json_of;
use crate::{
    wire::{Name, Question},
    worlds::{FaultKind, Grades, World},
};

const TIME_LIMIT_SECONDS: u32 = 100;

/// Counts over the names on which it has ended in time, beside ours on the same names.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct DnsvizScore {
    names: usize,
    out_of_time: usize,
    faults: usize,
    named: usize,
    named_by_us: usize,
}

/// Parts of the codes that count as naming a fault. Where in doubt, they do.
fn codes_for(kind: FaultKind) -> &'static [&'static str] {
    use FaultKind::*;
    const NO_GOOD_REPLY: &[&str] = &[
        "TIMEOUT",
        "INVALID_RCODE",
        "SERVER_",
        "UPWARD_REFERRAL",
        "NOT_AUTHORITAT",
        "INCONSISTENT_NXDOMAIN",
    ];
    match kind {
        ParentAndChildListOtherServers => &["NS_NAME_NOT_IN"],
        ChildsServerNamesDoNotExist
        | ServerNamesInARefusingDomain
        | ServerNamesInASilentDomain
        | GlueMissing => &[
            "ERROR_RESOLVING_NS_NAME",
            "NO_ADDRESS_FOR_NS_NAME",
            "MISSING_GLUE",
            "NO_NS_ADDRESSES",
        ],
        ServerNameIsAnAlias | AliasAtTheApex | AliasForSomeTypesOnly => &["CNAME"],
        DeadGlue
        | LameServers
        | ServerIsAResolver
        | AnswersOnlyAddressTypes
        | DropsOneName
        | NoAa => NO_GOOD_REPLY,
        AllServersSilent | AllServersLame | AllServersFail => NO_GOOD_REPLY,
        AnswersAnyTypeWithA | NoSoaInDenials => &["MISSING_SOA"],
        ParentsSoaInDenials => &["SOA_NOT_OWNER", "MISSING_SOA"],
        DeniesEmptyNonTerminals => &["INCONSISTENT_NXDOMAIN"],
        LosesLetterCase => &["CASE_NOT_PRESERVED"],
        BytesAfterTheMessage => &["FORMERR"],
        RejectsEdns | DropsEdns | RejectsOptions | DropsOptions => &["EDNS"],
        SecondaryWithExpiredSignatures | SignaturesExpired => &["EXPIRATION_IN_PAST"],
        ProofsForEachQuestionListWrongTypes | ProofsOmitA | ApexProofOmitsSoaAndNs => &["BITMAP"],
        WrongProofForAnAliasTarget => &["NSEC", "COVERED", "ENCLOSER"],
        DsMatchesNoKey => &["SEP"],
        LargeKeySet => &["PMTU"],
        _ => &[],
    }
}

fn gather_codes<'a>(value: &'a Value, codes: &mut BTreeSet<&'a str>) {
    codes.extend(value["code"].as_str());
    let members = value.as_object().into_iter().flat_map(|object| object.values());
    members
        .chain(value.as_array().into_iter().flatten())
        .for_each(|inner| gather_codes(inner, codes));
}

impl DnsvizScore {
    /// `ours` is the grade of an explanation of the same question.
    pub async fn of(world: &World, question: &Question, ours: &Grades) -> Self {
        let (root, Question { name, kind, .. }) = (world.servers[0].addresses[0], question);
        let probe = format!("dnsviz probe -A -a . -x .:ns1.root-servers={root} -R {kind} {name}");
        let command = format!(
            "timeout {TIME_LIMIT_SECONDS} {probe} >/run/testnet/probed; [ $? != 124 ] && (dnsviz grok -l warning -r /run/testnet/probed | grep . || echo {{}})"
        );
        let Value::Object(report) = json_of(command).await else {
            return Self { out_of_time: 1, ..Self::default() };
        };
        let is_named = |kind, zone: &Name| {
            let mut codes = BTreeSet::new();
            let own = report
                .iter()
                .filter(|(name, _)| name.parse::<Name>().is_ok_and(|name| name.is_within(zone)));
            own.for_each(|(_, findings)| gather_codes(findings, &mut codes));
            codes.iter().any(|code| codes_for(kind).iter().any(|part| code.contains(part)))
        };
        let faults = world.faults_on_the_way(question);
        let named = faults
            .iter()
            .filter(|fault| fault.zone.as_ref().is_some_and(|zone| is_named(fault.kind, zone)));
        Self {
            names: 1,
            out_of_time: 0,
            faults: ours.faults,
            named: named.count(),
            named_by_us: ours.named,
        }
    }
}

impl std::ops::Add for DnsvizScore {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            names: self.names + other.names,
            out_of_time: self.out_of_time + other.out_of_time,
            faults: self.faults + other.faults,
            named: self.named + other.named,
            named_by_us: self.named_by_us + other.named_by_us,
        }
    }
}

impl std::fmt::Display for DnsvizScore {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { names, out_of_time, faults, named, named_by_us } = self;
        write!(
            f,
            "Of {faults} faults on the way to {names} names, DNSViz names {named} and dnsfit {named_by_us}. \
             On {out_of_time} more names DNSViz took over {TIME_LIMIT_SECONDS} s."
        )
    }
}
