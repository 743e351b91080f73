//! Holds a zone's NS records and their addresses to its parent's.

use std::collections::BTreeSet;

use super::stuck::{NoAddress, why_no_address, why_stuck};
use crate::{
    explain::{
        ProblemCode,
        evidence::{Evidence, Exchange, Visit},
        judge::problem::some_of,
        types::{Fixer, Impact, Problem},
    },
    iterate::{Delegation, NameServer},
    wire::{Name, RecordType},
};

/// A zone's servers, as its parent and as it itself lists them.
struct Lists<'a> {
    evidence: &'a Evidence,
    zone: &'a Name,
    parents: &'a Delegation,
    own: Option<(&'a Delegation, &'a Exchange)>,
}

fn names(delegation: &Delegation) -> BTreeSet<&Name> {
    delegation.servers.iter().map(|server| &server.name).collect()
}

impl<'a> Lists<'a> {
    fn problem(&self, code: ProblemCode, message: String, fix: &str) -> Problem {
        Problem::new(code, Fixer::ZoneOwner, message, fix).in_zone(self.zone)
    }

    fn both(&self) -> impl Iterator<Item = &'a Delegation> + use<'a> {
        [self.parents].into_iter().chain(self.own.map(|(own, _)| own))
    }

    /// The servers that `is_bad`, and how much they matter: a resolver may go by either list alone.
    fn bad(&self, is_bad: impl Fn(&NameServer) -> bool) -> Option<(Vec<&'a NameServer>, Impact)> {
        let mut bad: Vec<_> =
            self.both().flat_map(|list| &list.servers).filter(|server| is_bad(server)).collect();
        bad.sort_by_key(|server| &server.name);
        bad.dedup_by_key(|server| &server.name);
        let is_half_bad = |list: &Delegation| {
            list.servers.iter().filter(|server| is_bad(server)).count() * 2 >= list.servers.len()
        };
        let impact = if self.both().any(is_half_bad) { Impact::Likely } else { Impact::Possible };
        (!bad.is_empty()).then_some((bad, impact))
    }

    fn last_replies(&self, servers: &[&NameServer]) -> Vec<&'a Exchange> {
        let trails = servers.iter().flat_map(|server| self.evidence.searches_for(&server.name));
        trails.filter_map(|trail| Some(&self.evidence[trail.visits.last()?.reply?])).collect()
    }

    fn lacks_address(&self, server: &NameServer) -> bool {
        self.evidence.addresses_of(server).is_empty()
    }

    fn sets_differ(&self) -> Option<Problem> {
        let (own, shown_by) = self.own?;
        let (parents, own) = (names(self.parents), names(own));
        let only = |whose, one: &BTreeSet<&Name>, other| {
            (!one.is_subset(other))
                .then(|| format!(" Only {whose} has {}.", some_of(one.difference(other))))
        };
        let details: String =
            [only("the parent", &parents, &own), only("the zone", &own, &parents)]
                .into_iter()
                .flatten()
                .collect();
        let message = format!("{} and its parent list different name servers.{details}", self.zone);
        let problem = self.problem(
            ProblemCode::NsSetsDiffer,
            message,
            "Make the NS records in the zone and those at the registrar the same.",
        );
        (parents != own).then(|| problem.citing([shown_by]))
    }

    fn names_without_address(&self) -> Option<Problem> {
        let (bad, impact) = self.bad(|server| {
            self.lacks_address(server)
                && matches!(why_no_address(self.evidence, server), NoAddress::Denied)
        })?;
        let message = format!(
            "{} lists {} among its own name servers, and there is no address for that. Resolvers such as BIND prefer the zone's own list to its parent's, and then fail.",
            self.zone,
            some_of(bad.iter().map(|server| &server.name))
        );
        let problem = self.problem(
            ProblemCode::NsNameMissing,
            message,
            "Correct those NS records, or give the names addresses.",
        );
        Some(
            problem
                .with(impact)
                .citing(self.last_replies(&bad))
                .citing(self.own.map(|(_, shown_by)| shown_by)),
        )
    }

    fn names_in_a_broken_domain(&self) -> Option<Problem> {
        let reason = |server: &NameServer| match why_no_address(self.evidence, server) {
            NoAddress::Stuck(visit) if self.lacks_address(server) && visit.zone() != self.zone => {
                Some((visit, why_stuck(self.evidence, visit)))
                    .filter(|(_, why)| why.who == Fixer::ZoneOwner)
            }
            _ => None,
        };
        let (bad, impact) = self.bad(|server| reason(server).is_some())?;
        let (visit, why) = reason(bad[0])?;
        let message = format!(
            "The NS records of {} name {}, which cannot be found. {}",
            self.zone,
            some_of(bad.iter().map(|server| &server.name)),
            why.message
        );
        let fix = format!(
            "Take the names in {} out of the NS records, at the registrar too.",
            visit.zone()
        );
        Some(Problem {
            evidence: why.evidence,
            ..self.problem(ProblemCode::NsNameUnresolvable, message, &fix).with(impact)
        })
    }

    fn names_that_are_aliases(&self) -> Option<Problem> {
        let (bad, impact) = self.bad(|server| {
            let answers =
                self.evidence.searches_for(&server.name).filter_map(|trail| trail.answer());
            answers.flat_map(|found| &found.answer).any(|record| record.kind == RecordType::CNAME)
        })?;
        let message = format!(
            "An NS record of {} names {}, which is an alias (CNAME). RFC 2181 forbids that, and BIND does not use such a server.",
            self.zone, bad[0].name
        );
        let problem = self.problem(
            ProblemCode::NsNameIsAlias,
            message,
            "Replace that name with the one that it points to, in the zone and at the registrar.",
        );
        Some(problem.with(impact).citing(self.last_replies(&bad)))
    }

    fn old_glue(&self) -> Option<Problem> {
        let (own, shown_by) = self.own?;
        self.parents.servers.iter().find_map(|server| {
            let true_ones =
                self.evidence.addresses_of(own.servers.iter().find(|own| own.name == server.name)?);
            let is_old = |glue: &&std::net::IpAddr| {
                let mut alike = true_ones.iter().filter(|other| other.is_ipv4() == glue.is_ipv4());
                alike.clone().count() == 1 && !alike.any(|other| other == *glue)
            };
            let old = server.glue.iter().find(is_old)?;
            let message = format!(
                "The parent of {} gives {old} as the address of {}, which has {}.",
                self.zone,
                server.name,
                some_of(&true_ones)
            );
            let problem = self.problem(
                ProblemCode::GlueDiffers,
                message,
                "Update the glue record at the registrar.",
            );
            Some(problem.with(Impact::Possible).at(*old).citing([shown_by]))
        })
    }

    fn names_that_it_serves_itself(&self) -> Option<Problem> {
        let own_addresses: Vec<_> = self
            .parents
            .servers
            .iter()
            .flat_map(|server| self.evidence.addresses_of(server))
            .collect();
        let trails =
            self.parents.servers.iter().flat_map(|server| self.evidence.searches_for(&server.name));
        let last_visits = trails
            .filter_map(|trail| trail.visits.last())
            .filter(|visit| visit.zone() != self.zone);
        let own = last_visits.filter(|visit| {
            visit.reply.is_some_and(|id| own_addresses.contains(&self.evidence[id].address()))
        });
        let domains: BTreeSet<_> = own.map(Visit::zone).collect();
        let message = format!(
            "The servers of {} have names in {}, which they serve themselves. That is allowed, and makes a cold lookup longer.",
            self.zone,
            some_of(&domains)
        );
        (domains.len() > 1).then(|| {
            self.problem(ProblemCode::NsNamesInOwnZones, message, "Nothing.").with(Impact::Note)
        })
    }
}

pub fn shared_server(evidence: &Evidence, visit: &Visit) -> Option<Problem> {
    let child = visit.child_on_the_same_server.as_ref()?;
    let message = format!(
        "{child} is on a server of its parent, which answers for it without a referral. That is allowed."
    );
    let problem =
        Problem::new(ProblemCode::ChildOnParentsServer, Fixer::ZoneOwner, message, "Nothing.");
    Some(problem.with(Impact::Note).in_zone(child).citing(visit.reply.map(|id| &evidence[id])))
}

pub fn problems(evidence: &Evidence, visit: &Visit) -> Vec<Problem> {
    let zone = visit.zone();
    let own = evidence.own_servers.get(zone).map(|(own, id)| (&**own, &evidence[*id]));
    let lists = Lists { evidence, zone, parents: &visit.delegation, own };
    // Without a referral, the parent's list is not known.
    let has_referral = evidence
        .trail
        .visits
        .iter()
        .all(|above| above.child_on_the_same_server.as_ref() != Some(zone));
    let found = [
        lists.names_without_address(),
        lists.names_in_a_broken_domain(),
        lists.names_that_are_aliases(),
        lists.sets_differ().filter(|_| has_referral),
        lists.old_glue(),
        lists.names_that_it_serves_itself(),
    ];
    found.into_iter().flatten().collect()
}
