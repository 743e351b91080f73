//! Applies the rules to each zone on the way.

use std::collections::BTreeMap;

use super::{
    aliases::{self, is_final},
    delegation,
    dnssec::{
        delegation_signer,
        signatures::{Signatures, bogus_problem, within},
    },
    health::Health,
    replies,
    servers::{self, failed_for_its_option, size_problem},
    size::{key_set, large_key_set, root_control},
    stuck::{most_telling, why_stuck},
};
use crate::{
    dnssec::Security,
    explain::{
        ProblemCode,
        evidence::{Evidence, Exchange, Form, Request, Visit, Wanted, is_sampled},
        judge::{
            clock::{Clock, read_clock},
            replay::{Origin, Replay},
        },
        types::{DnssecState, Fixer, Problem},
    },
    lookup::{BogusReason, Failure, ZoneFault},
    wire::{Name, RecordType},
};

/// What has been found of one zone.
pub struct ZoneState {
    pub dnssec: DnssecState,
    pub key_set_bytes: Option<u16>,
}

/// What has been found of all.
pub struct ZoneFindings {
    /// In the order of the way.
    pub problems: Vec<Problem>,
    pub zones: BTreeMap<Name, ZoneState>,
    /// That of the answer.
    pub dnssec: DnssecState,
}

fn state(result: Result<Security, BogusReason>) -> DnssecState {
    match result {
        Ok(Security::Secure) => DnssecState::Secure,
        Ok(Security::Insecure) => DnssecState::Insecure,
        Err(_) => DnssecState::Bogus,
    }
}

/// Of a chain of aliases, given those of its parts.
fn weaker(one: DnssecState, other: DnssecState) -> DnssecState {
    use DnssecState::*;
    [Bogus, Unknown, Insecure]
        .into_iter()
        .find(|state| [one, other].contains(state))
        .unwrap_or(Secure)
}

/// The searches for the keys of the visit's zone, and for DS records in it, that have led nowhere.
fn stuck_for_keys<'a>(evidence: &'a Evidence, visit: &Visit) -> Option<&'a Visit> {
    let searches = evidence
        .searches
        .iter()
        .filter(|(question, _)| [RecordType::DNSKEY, RecordType::DS].contains(&question.kind));
    let stuck = searches
        .filter_map(|(_, trail)| trail.stuck_at())
        .filter(|stuck| stuck.zone() == visit.zone());
    stuck.min_by_key(|stuck| (stuck.question.kind != RecordType::DNSKEY, &stuck.question.name))
}

struct ZoneJudge<'a> {
    evidence: &'a Evidence,
    clock: &'a Clock,
    replay: &'a Replay<'a>,
    problems: Vec<Problem>,
}

impl<'a> ZoneJudge<'a> {
    fn bogus(&mut self, zone: &Name, reason: BogusReason, exchanges: &[&Exchange]) -> DnssecState {
        // By a clock that is only known to be wrong, no start can be judged.
        if self.clock.problem.is_some() && reason == BogusReason::SignatureNotYetValid {
            return DnssecState::Unknown;
        }
        let problem = bogus_problem(zone, reason, exchanges, self.clock);
        let is_certain = problem.who == Fixer::ZoneOwner;
        self.problems.push(problem.at(exchanges.first().map(|first| first.address())));
        if is_certain { DnssecState::Bogus } else { DnssecState::Unknown }
    }

    /// The state of the zone's keys.
    fn chain(&mut self, visit: &Visit) -> DnssecState {
        match self.replay.state_of(visit.zone()) {
            Ok(security) => state(Ok(security)),
            Err(Failure::InZone(zone, ZoneFault::Bogus(reason))) => {
                let is_telling = |exchange: &&Exchange| {
                    let is_for_keys = [RecordType::DNSKEY, RecordType::DS]
                        .contains(&exchange.request.question.kind);
                    exchange.zone.as_ref() == Some(&zone)
                        && is_for_keys
                        && exchange.whole().is_some()
                };
                let exchanges: Vec<_> = self.evidence.exchanges.iter().filter(is_telling).collect();
                self.bogus(&zone, reason, &exchanges)
            }
            Err(_) => DnssecState::Unknown,
        }
    }

    /// The state of the answer, in a zone whose keys are secure.
    fn signatures(&mut self, visit: &'a Visit) -> DnssecState {
        let mut signatures = Signatures::new(self.replay, visit);
        let mut problems = signatures.problems(self.evidence);
        problems.extend(signatures.timing());
        let is_about_time = |problem: &Problem| {
            [
                ProblemCode::SignatureNotYetValid,
                ProblemCode::SignatureExpiring,
                ProblemCode::SignatureRecent,
            ]
            .contains(&problem.code)
        };
        problems.retain(|problem| !(self.clock.problem.is_some() && is_about_time(problem)));
        let best = signatures.results.iter().map(|(_, result)| *result).min_by_key(Result::is_err);
        let found = match best {
            Some(Err(reason)) => {
                let exchanges: Vec<_> =
                    signatures.results.iter().map(|(exchange, _)| *exchange).collect();
                return self.bogus(visit.zone(), reason, &exchanges);
            }
            Some(secure) => state(secure),
            None if let Some(problem) = delegation_signer::not_delegated(self.evidence, visit) => {
                self.problems.push(problem);
                return DnssecState::Bogus;
            }
            None => DnssecState::Unknown,
        };
        self.problems.extend(problems.into_iter().filter(|_| !is_sampled(visit.zone())));
        found
    }

    /// Returns the state of the zone, and that of its answer.
    fn visit(&mut self, visit: &'a Visit) -> [DnssecState; 2] {
        let (evidence, zone) = (self.evidence, visit.zone());
        if visit.reply.is_none() {
            self.problems.push(why_stuck(evidence, visit));
            let is_unsigned = self.replay.state_of(zone) == Ok(Security::Insecure);
            return [
                if is_unsigned { DnssecState::Insecure } else { DnssecState::Unknown },
                DnssecState::Unknown,
            ];
        }
        let keys = self.chain(visit);
        let answer = if keys == DnssecState::Secure { self.signatures(visit) } else { keys };
        self.problems.extend(match keys {
            DnssecState::Secure if !is_sampled(zone) => {
                delegation_signer::unused_algorithm(evidence, visit)
            }
            DnssecState::Insecure => delegation_signer::unsupported_algorithm(evidence, visit),
            _ => None,
        });
        if keys != DnssecState::Insecure {
            self.problems
                .extend(stuck_for_keys(evidence, visit).map(|stuck| why_stuck(evidence, stuck)));
            self.problems.extend(large_key_set(evidence, zone));
        }
        self.problems.extend(size_problem(evidence, visit));
        let mut of_servers = servers::problems(evidence, visit);
        if is_sampled(zone) {
            of_servers.retain(|problem| problem.who == Fixer::You);
        } else {
            of_servers.extend(delegation::problems(evidence, visit));
            of_servers.extend(replies::problems(evidence, visit));
        }
        self.problems
            .extend(of_servers.into_iter().chain(delegation::shared_server(evidence, visit)));
        [if answer == DnssecState::Bogus { answer } else { keys }, answer]
    }
}

pub fn judge_zones(evidence: &Evidence, clock: &Clock) -> ZoneFindings {
    let replay = &Replay::new(evidence, Origin::NameServers, clock.unix_time);
    let mut judge = ZoneJudge { evidence, clock, replay, problems: Vec::new() };
    let mut dnssec =
        if evidence.trail.answer().is_some() { DnssecState::Secure } else { DnssecState::Unknown };
    let mut zones = BTreeMap::new();
    for visit in &evidence.trail.visits {
        let zone = visit.zone();
        if is_sampled(zone)
            && zones.contains_key(zone)
            && visit.reply.is_some()
            && !is_final(evidence, visit)
        {
            continue;
        }
        let [of_zone, of_answer] = judge.visit(visit);
        if is_final(evidence, visit) || of_answer == DnssecState::Bogus {
            dnssec = weaker(dnssec, of_answer);
        }
        let key_set_bytes = key_set(evidence, zone).map(|(_, size)| size);
        zones.insert(zone.clone(), ZoneState { dnssec: of_zone, key_set_bytes });
    }
    judge.problems.extend(aliases::problem(evidence));
    ZoneFindings { problems: judge.problems, zones, dnssec }
}

/// The links of each chain of trust, the controls for what has failed, and a probe where it helps.
pub fn wanted_of_zones(evidence: &Evidence) -> Vec<Wanted> {
    let clock = read_clock(evidence);
    let (replay, mut wanted) =
        (Replay::new(evidence, Origin::NameServers, clock.unix_time), clock.wanted);
    let last_of_each_name = evidence
        .trail
        .visits
        .iter()
        .filter(|visit| is_final(evidence, visit) || visit.reply.is_none());
    for visit in last_of_each_name {
        let reply = visit.reply.and_then(|id| evidence[id].whole());
        if replay.state_of(visit.zone()) == Ok(Security::Secure)
            && let Some(reply) = reply
        {
            drop(replay.validate(&visit.question, &within(visit.zone(), &visit.question, reply)));
        }
    }
    wanted.extend(replay.into_missing());
    for visit in &evidence.trail.visits {
        let stuck =
            Some(visit).filter(|visit| visit.reply.is_none()).or(stuck_for_keys(evidence, visit));
        if let Some((stuck, (address, Health::TooLarge))) =
            stuck.and_then(|stuck| Some((stuck, most_telling(evidence, stuck)?)))
        {
            wanted.push(Wanted::Path(
                Request::iterative(address, &stuck.question),
                stuck.zone().clone(),
            ));
        }
        let options = evidence
            .servers_of(visit)
            .into_iter()
            .filter_map(|server| failed_for_its_option(evidence, visit, server));
        wanted.extend(
            options
                .filter_map(|with| root_control(evidence, with.address(), Form::UnknownOption))
                .map(Wanted::Control),
        );
    }
    let needed_tcp = evidence.exchanges.iter().filter(|exchange| {
        let is_truncated = evidence.all_forms(&exchange.request).any(Exchange::is_truncated);
        exchange.zone.is_some()
            && exchange.request.form == Form::Tcp
            && exchange.is_unanswered()
            && is_truncated
    });
    wanted.extend(
        needed_tcp
            .filter_map(|failed| root_control(evidence, failed.address(), Form::Tcp))
            .map(Wanted::Control),
    );
    wanted
}
