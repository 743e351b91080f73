//! Holds an explanation to the faults that a world is known to have.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{
    fault::{Expectation, Fault, FaultKind, Party},
    world::World,
};
use crate::wire::{Name, Question, Record, RecordType};

impl FaultKind {
    /// The codes that name it, and then those that are true for its sake.
    fn codes(self) -> (&'static [&'static str], &'static [&'static str]) {
        use FaultKind::*;
        match self {
            ParentAndChildListOtherServers => (&["ns-sets-differ"], &["lame-server"]),
            ChildsServerNamesDoNotExist => (&["ns-name-missing"], &["ns-sets-differ"]),
            ServerNameIsAnAlias => (&["ns-name-is-alias"], &["ns-sets-differ"]),
            DeadGlue => (&["dead-server"], &[]),
            LameServers => (&["lame-server", "failing-server"], &[]),
            ServerIsAResolver => (&["lame-server"], &[]),
            ServerNamesInARefusingDomain | ServerNamesInASilentDomain => {
                (&["ns-name-unresolvable"], &[])
            }
            AnswersOnlyAddressTypes => {
                (&["query-dropped", "type-rejected", "type-denies-name"], &["denial-without-soa"])
            }
            DropsOneName => (&["query-dropped"], &[]),
            AnswersAnyTypeWithA => (&["wrong-type-answered"], &[]),
            AliasForSomeTypesOnly => (&["alias-for-some-types"], &[]),
            NoAa => (&["no-aa"], &[]),
            NoSoaInDenials => (&["denial-without-soa"], &[]),
            ParentsSoaInDenials => (&["denial-with-wrong-soa"], &[]),
            DeniesEmptyNonTerminals => (&["empty-non-terminal-denied"], &[]),
            LosesLetterCase => (&["case-not-kept"], &[]),
            BytesAfterTheMessage => (&["trailing-bytes"], &[]),
            RepeatedRecords => (&["repeated-records"], &[]),
            ZeroTtl => (&["zero-ttl"], &[]),
            AliasAtTheApex => (&["alias-at-apex"], &[]),
            RejectsEdns => (&["edns-rejected"], &[]),
            DropsEdns => (&["edns-dropped"], &[]),
            RejectsOptions => (&["edns-option-rejected"], &[]),
            DropsOptions => (&["edns-option-dropped"], &[]),
            SignaturesBeganAnHourAgo => (&["signature-recent"], &[]),
            SecondaryWithExpiredSignatures | SignaturesExpired => (&["signature-expired"], &[]),
            ProofsForEachQuestionListWrongTypes | ProofsOmitA => {
                (&["proof-omits-type"], &["apex-proof-omits-types"])
            }
            ApexProofOmitsSoaAndNs => (&["apex-proof-omits-types"], &[]),
            WrongProofForAnAliasTarget => (&["wrong-proof-for-alias"], &[]),
            LargeKeySet => (&["large-key-set"], &[]),
            AllServersSilent => (&["no-server-answers"], &[]),
            AllServersLame => (&["lame-delegation"], &[]),
            AllServersFail => (&["server-failure"], &[]),
            GlueMissing => (&["missing-glue"], &[]),
            DsMatchesNoKey => (&["ds-matches-no-key"], &[]),
            PacketLoss => (&["packet-loss"], &[]),
            Ipv6Silent => (&["ip-version-silent"], &[]),
            FragmentsDropped => (&["answer-too-large"], &[]),
            TcpBlocked => (&["tcp-blocked"], &[]),
            Intercepted => (&["dns-intercepted"], &["not-checked"]),
            SignaturesStripped => (&["dnssec-stripped"], &[]),
            NamesFiltered => (&["name-filtered"], &[]),
            DenialsRewritten => (&["nxdomain-rewritten"], &[]),
            PrivateAddressesRemoved => (&["private-address-removed"], &[]),
        }
    }
}

impl Fault {
    fn is_where(&self, problem: &Value) -> bool {
        let who = if self.kind.party() == Party::ZoneOwner { "zone-owner" } else { "you" };
        // A child on its parent's servers can be told from it only if they give its SOA or NS records.
        let is_meant = |zone: &Name| {
            let parent = zone.parent().filter(|_| zone.labels().next() == Some(b"child"));
            parent.iter().chain([zone]).any(|zone| problem["zone"] == zone.absolute())
        };
        [who, "unknown"].iter().any(|who| problem["who"] == *who)
            && self.zone.as_ref().is_none_or(is_meant)
    }

    fn is_named_by(&self, problem: &Value) -> bool {
        self.is_where(problem) && self.kind.codes().0.iter().any(|code| problem["code"] == *code)
    }

    fn accounts_for(&self, problem: &Value) -> bool {
        self.is_named_by(problem)
            || self.is_where(problem)
                && self.kind.codes().1.iter().any(|code| problem["code"] == *code)
    }
}

/// Counts over any number of explanations.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Grades {
    pub explanations: usize,
    pub failures: usize,
    pub true_causes: usize,
    pub unknown_causes: usize,
    pub wrong_parties: usize,
    /// Names with no fault on their way, and those of them that have drawn a warning.
    pub sound: usize,
    pub sound_but_warned: usize,
    /// The faults of zones on the way, and those of them that were named.
    pub faults: usize,
    pub named: usize,
    /// Each wrong cause or party, and each warning of a fault that is not there.
    pub mistakes: Vec<String>,
    pub unknown: Vec<String>,
    pub unnamed: Vec<String>,
}

impl std::iter::Sum for Grades {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |sum, one| Self {
            explanations: sum.explanations + one.explanations,
            failures: sum.failures + one.failures,
            true_causes: sum.true_causes + one.true_causes,
            unknown_causes: sum.unknown_causes + one.unknown_causes,
            wrong_parties: sum.wrong_parties + one.wrong_parties,
            sound: sum.sound + one.sound,
            sound_but_warned: sum.sound_but_warned + one.sound_but_warned,
            faults: sum.faults + one.faults,
            named: sum.named + one.named,
            mistakes: [sum.mistakes, one.mistakes].concat(),
            unknown: [sum.unknown, one.unknown].concat(),
            unnamed: [sum.unnamed, one.unnamed].concat(),
        })
    }
}

impl World {
    /// Two that a user might ask about: a site's address, a broken one's if there is one, and any other.
    pub fn questions_to_explain(&self, seed: u64) -> [&(Question, Expectation); 2] {
        let mut firsts = self.sites.iter().map(|bursts| &bursts[0][0]);
        let broken =
            firsts.find(|(_, expectation)| matches!(expectation, Expectation::Failure(..)));
        let all: Vec<_> = self
            .sites
            .iter()
            .flatten()
            .flatten()
            .filter(|(question, _)| question.kind != RecordType::ANY)
            .collect();
        let tampered = all.iter().copied().find(|(_, expected)| *expected == Expectation::Tampered);
        [
            broken.or(tampered).unwrap_or(&self.sites[0][0][0]),
            all[(seed as usize).wrapping_mul(7919) % all.len()],
        ]
    }

    /// Those of the network, and of each zone that the name or one of its aliases is in.
    pub fn faults_on_the_way(&self, question: &Question) -> Vec<&Fault> {
        let answer = self.resolve(question).answer;
        let targets = answer
            .iter()
            .filter(|record| record.kind == RecordType::CNAME)
            .filter_map(Record::target);
        let names: Vec<_> = targets.chain([question.name.clone()]).collect();
        let is_on_the_way = |fault: &&Fault| {
            fault.zone.as_ref().is_none_or(|zone| names.iter().any(|name| name.is_within(zone)))
        };
        self.faults.iter().filter(is_on_the_way).collect()
    }

    /// Where a resolver fails on lesser faults, any of them counts as the true cause.
    pub fn grade(
        &self,
        (question, expectation): &(Question, Expectation),
        explanation: &Value,
        label: &str,
    ) -> Grades {
        let (faults, cause) = (self.faults_on_the_way(question), &explanation["cause"]);
        let list = |key: &str| explanation[key].as_array().cloned().unwrap_or_default();
        let line = |what: &str, problem: &Value| {
            format!(
                "{label}: {question}: {what}: {} {} {}",
                problem["code"], problem["who"], problem["message"]
            )
        };
        let (warnings, mut grades) =
            (list("warnings"), Grades { explanations: 1, ..Grades::default() });
        if cause.is_object() {
            grades.failures = 1;
            let is_fatal = |fault: &&&Fault| {
                !matches!(expectation, Expectation::Failure(..)) || fault.kind.is_fatal()
            };
            let party = |fault: &&Fault| {
                if fault.kind.party() == Party::ZoneOwner { "zone-owner" } else { "you" }
            };
            if cause["who"] == "unknown" {
                grades.unknown_causes = 1;
                grades.unknown.push(line("unknown", cause));
            } else if faults.iter().filter(is_fatal).any(|fault| fault.accounts_for(cause)) {
                grades.true_causes = 1;
            } else {
                grades.wrong_parties =
                    (!faults.iter().any(|fault| cause["who"] == party(fault))).into();
                grades.mistakes.push(line("wrong cause", cause));
            }
        }
        let is_false = |warning: &&Value| !faults.iter().any(|fault| fault.accounts_for(warning));
        grades
            .mistakes
            .extend(warnings.iter().filter(is_false).map(|warning| line("false warning", warning)));
        (grades.sound, grades.sound_but_warned) =
            (faults.is_empty().into(), (faults.is_empty() && !warnings.is_empty()).into());
        let said = [warnings, list("notes"), vec![cause.clone()]].concat();
        for fault in faults.iter().filter(|fault| fault.zone.is_some()) {
            grades.faults += 1;
            match said.iter().any(|problem| fault.is_named_by(problem)) {
                true => grades.named += 1,
                false => grades.unnamed.push(format!("{label}: {question}: {fault}")),
            }
        }
        grades
    }
}
